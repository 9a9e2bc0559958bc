"""The formula language: text in, a frozen `Formula` out."""
