# %% [markdown]
# # 1. From Poisson to Hawkes
#
# **Two stations each lend 15 bikes an hour. Why does one need far more bikes than the other?**
#
# The answer lies in *when* the riders come. We shall describe that with one function, the
# intensity, and build a self-exciting process from it twice, in a dozen lines of NumPy each time.
# You need to have met the Poisson and exponential distributions. Time is in minutes.

# %% alt="Departures over twelve hours: scattered at one station and in bursts at the other"
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gbmep

SEED = 1
rng = np.random.default_rng(SEED)
plt.style.use(["seaborn-v0_8-colorblind", {"axes.spines.top": False, "axes.spines.right": False}])

mu, alpha, beta = 0.1, 0.3, 0.5
params = {"baseline": mu, "self.alpha": alpha, "self.beta": beta}
T = 4000 * 60

steady = gbmep.simulate("start ~ 1", {"baseline": 0.25}, horizon=T, seed=rng)
bursty = gbmep.simulate("start ~ self", params, horizon=T, seed=rng)
streams = {"steady": steady.times().to_numpy(), "bursty": bursty.times().to_numpy()}

fig, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for ax, (name, times), colour in zip(axes, streams.items(), ["C0", "C2"], strict=True):
    hours = [times[times // 60 == hour] % 60 for hour in range(12)]
    ax.eventplot(hours, lineoffsets=range(1, 13), colors=colour, linelengths=0.7, lw=1)
    ax.set(title=f"The {name} station", xlabel="Minutes past the hour", xlim=(0, 60))
axes[0].set(ylabel="Hour", ylim=(12.7, 0.3))
plt.show()

# %% [markdown]
# Each tick is a departure. Even the steady station has clumps and gaps: that is what pure chance
# looks like. The other has something more, and by the end we shall be able to measure it.
#
# ## The intensity
#
# Stand at a station at time $t$, knowing all that has happened so far. The **conditional
# intensity** $\lambda(t)$ is the rate at which you expect departures right now:
#
# $$
# \Pr(\text{a departure in } [t, t + h) \mid \text{the past}) = \lambda(t) h + o(h).
# $$
#
# In a **Poisson process** the past tells you nothing. If the rate is a constant $\mu$, the waits
# between events are independent and exponential with mean $1/\mu$, and the count in any period has
# a variance equal to its mean.
#
# In a **Hawkes process** each event makes the next more likely for a while. One rider unlocks a
# bike, and a friend takes the one beside it. With earlier events at $t_1, t_2, \dots$,
#
# $$
# \lambda(t) = \mu + \sum_{t_k \lt t} \alpha e^{-\beta (t - t_k)}.
# $$
#
# | Symbol | In gbmep | Meaning | Here |
# | --- | --- | --- | --- |
# | $\mu$ | `baseline` | the rate after a long silence | 0.1 per minute |
# | $\alpha$ | `self.alpha` | the jump in the rate at each event | 0.3 per minute |
# | $\beta$ | `self.beta` | how fast the jump fades | 0.5 per minute |
#
# The curve $\alpha e^{-\beta u}$ is the **kernel**. It halves every $\log 2 / \beta = 1.4$ minutes.
# Let us put departures at minutes 2, 3 and 9, and compute the intensity ourselves.


# %% alt="The intensity jumps at each of three events and decays towards the baseline"
def intensity(t, events):
    earlier = np.array([s for s in events if s < t])
    return mu + alpha * np.exp(-beta * (t - earlier)).sum()


three = [2.0, 3.0, 9.0]
model = gbmep.Model("start ~ self", gbmep.Events(three, window=(0, 16)))
print(f"At t = 4, by hand: {intensity(4, three):.4f}")
print(f"From gbmep:        {model.intensity(params, times=[4])[0]:.4f}")

fig, ax = plt.subplots(figsize=(8, 3.2), layout="constrained")
gbmep.plots.intensity(model, params=params, ax=ax)
plt.show()

# %% [markdown]
# The second jump lands on what is left of the first, so bursts build on themselves.
#
# ## Events have children
#
# The intensity is a sum, and adding rates is the same as merging independent streams. So we may
# tell the story another way:
#
# 1. **Immigrants** arrive as a Poisson process of rate $\mu$.
# 2. Every event, immigrant or not, has **children** at the rate $\alpha e^{-\beta u}$, where $u$ is
#    its age.
#
# An event's number of children is Poisson, and its mean is the area under the kernel. This is the
# **branching ratio**:
#
# $$
# n = \int_0^\infty \alpha e^{-\beta u} du = \frac{\alpha}{\beta} = 0.6.
# $$
#
# Each child comes after an exponential delay with mean $1/\beta$. An immigrant has $n$ children on
# average, $n^2$ grandchildren, and so on. If $n \lt 1$ the series converges, and
#
# $$
# \text{mean family size} = \frac{1}{1 - n} = 2.5, \qquad \text{mean rate} = \frac{\mu}{1 - n}.
# $$
#
# That is 0.25 a minute, our 15 an hour. If $n \ge 1$ the mean rate grows without limit, like an
# epidemic whose reproduction number has reached 1. The story is also an algorithm.


# %% alt="Family trees: each event is joined to its children in the row below"
def by_branching(horizon):
    times = rng.uniform(0, horizon, rng.poisson(mu * horizon))
    generations = [pd.DataFrame({"time": times, "parent": np.nan, "generation": 0})]
    while len(times):
        parents = np.repeat(times, rng.poisson(alpha / beta, len(times)))
        times = parents + rng.exponential(1 / beta, len(parents))
        born = {"time": times, "parent": parents, "generation": len(generations)}
        generations.append(pd.DataFrame(born))
    return pd.concat(generations).query("time < @horizon").sort_values("time")


family = by_branching(T)
shown = max((by_branching(60) for _ in range(5)), key=len)  # the busiest of five separate hours

fig, ax = plt.subplots(figsize=(8, 3), layout="constrained")
for child in shown.dropna().itertuples():
    ax.plot([child.parent, child.time], [child.generation - 1, child.generation], "0.6", lw=1)
colours = np.where(shown["generation"] == 0, "C0", "C2")
ax.scatter(shown["time"], shown["generation"], c=colours, s=22, zorder=3)
ax.plot(shown["time"], np.full(len(shown), -1), "k|", ms=10)
depth = range(shown["generation"].max() + 1)
ax.set_yticks([-1, *depth], ["what we see", "immigrants", *(f"generation {g}" for g in depth[1:])])
ax.set(xlabel="Time (min)", ylim=(len(depth) - 0.5, -1.6))
plt.show()

# %% [markdown]
# Real data is the top row alone. Nobody records who followed whom.
#
# ## Thinning
#
# Branching builds whole families at once. To forecast we would rather move forward in time, one
# event after another. **Thinning** does so by proposing too many events and throwing some away.
#
# Between events our intensity only falls, so its value just after now is a ceiling $M$ until the
# next event. Then:
#
# 1. Wait an exponential time with rate $M$. Call the new time $t$.
# 2. Keep $t$ as an event with probability $\lambda(t) / M$.
# 3. Whether it was kept or not, take a new ceiling and repeat.
#
# Proposals come at rate $M$ and survive with probability $\lambda(t)/M$, so events come at rate
# $\lambda(t)$, exactly. There is no time step to choose. Nor need we store the past: all the jumps
# fade at one speed, so a single number, `excess`, carries their sum.


# %% alt="Proposals under a stepped ceiling are kept when they fall below the intensity"
def by_thinning(horizon):
    t, excess, proposals = 0.0, 0.0, []
    while t < horizon:
        ceiling = mu + excess
        wait = rng.exponential(1 / ceiling)
        t, excess = t + wait, excess * np.exp(-beta * wait)
        height = rng.uniform(0, ceiling)
        kept = height < mu + excess
        if kept:
            excess += alpha
        proposals.append((t, ceiling, height, kept))
    return pd.DataFrame(proposals[:-1], columns=["time", "ceiling", "height", "kept"])


proposals = by_thinning(T)
shown = proposals.head(20)
kept, rejected = shown[shown["kept"]], shown[~shown["kept"]]
grid = np.linspace(0, shown["time"].max(), 1500)

fig, ax = plt.subplots(figsize=(8, 3.2), layout="constrained")
ax.fill_between(grid, [intensity(t, kept["time"]) for t in grid], alpha=0.25, label="intensity")
ax.stairs(shown["ceiling"], [0, *shown["time"]], baseline=None, color="0.3", label="ceiling")
ax.plot(kept["time"], kept["height"], "o", color="C0", ms=5, label="kept")
ax.plot(rejected["time"], rejected["height"], "x", color="C2", mew=2, label="rejected")
ax.set(xlabel="Time (min)", ylabel="Rate (per min)", ylim=(0, None))
fig.legend(loc="outside upper center", ncols=4, frameon=False)
plt.show()

# %% [markdown]
# Each proposal has a uniform height under the ceiling, and is kept if it falls in the shaded area.
# `gbmep.simulate` works by thinning too.
#
# ## Same mean, different risk
#
# Do the two stories really give one process? Count events in windows of length $w$, and divide the
# variance of the counts by their mean. This **dispersion** is 1 for a Poisson process. For ours,
# with $x = (\beta - \alpha) w$, it is
#
# $$
# D(w) = 1 + \left(\frac{1}{(1 - n)^2} - 1\right) \left(1 - \frac{1 - e^{-x}}{x}\right).
# $$
#
# A very short window seldom holds two relatives, so $D$ starts at 1. A long one holds whole
# families, and $D$ climbs to $1/(1 - n)^2 = 6.25$. Exercise 3 derives that limit.


# %% alt="Dispersion against window length: three Hawkes simulations follow one theoretical curve"
def counts(times, width):
    return np.bincount((times // width).astype(int), minlength=int(T // width))


streams["by branching"] = family["time"].to_numpy()
streams["by thinning"] = proposals.query("kept")["time"].to_numpy()
widths = np.array([0.25, 1, 2, 5, 10, 20, 60])
w = np.geomspace(0.2, 100)
x = (beta - alpha) * w

fig, ax = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
ax.plot(w, 1 + ((1 - alpha / beta) ** -2 - 1) * (1 + np.expm1(-x) / x), "0.5", label="theory")
for (name, times), style in zip(streams.items(), ["C0s", "C2o", "C1^", "kx"], strict=True):
    dispersion = [counts(times, width).var() / counts(times, width).mean() for width in widths]
    ax.plot(widths, dispersion, style, mfc="none", label=name)
ax.set(xscale="log", xlabel="Window (min)", ylabel="Variance / mean", ylim=(0, None))
ax.set_xticks([1, 10, 60], ["1", "10", "60"])
ax.legend(frameon=False)
plt.show()

# %% [markdown]
# All three Hawkes simulations follow the curve, to within sampling error.
#
# Now for the opening question. Suppose a van restocks each station on the hour, and no bikes are
# returned in between. How many must it leave to meet the whole demand in 99 hours out of 100?

# %%
hourly = pd.DataFrame({name: counts(times, 60) for name, times in streams.items()})
needed = hourly.quantile(0.99, interpolation="higher")
pd.DataFrame({"mean": hourly.mean(), "variance": hourly.var(), "bikes needed": needed}).round(1)

# %% [markdown]
# The steady station needs about 25 bikes and the bursty one over 40. A planner who knew only the
# mean would treat them alike.
#
# ## From times back to parameters
#
# Give gbmep the bare times from our branching simulation, with the family trees removed. The
# formula `start ~ self` reads "starts are excited by earlier starts".

# %%
res = gbmep.fit("start ~ self", gbmep.Events(streams["by branching"], window=(0, T)))
print(res.summary())

# %% [markdown]
# The estimates are close to 0.1, 0.3 and 0.5. The fit can even guess at the trees. An event at $t$
# is an immigrant with probability $\mu / \lambda(t)$, the baseline's share of the rate at that
# moment. We kept the truth, so we can mark its guesses.

# %%
guesses = pd.DataFrame(
    {
        "predicted": res.attribution().events["baseline"].to_numpy(),
        "truly immigrant": family["generation"].to_numpy() == 0,
    }
)
marked = guesses.groupby(np.digitize(guesses["predicted"], [0.1, 0.25, 0.5, 0.9])).mean()
marked.rename_axis("group").round(2)

# %% [markdown]
# In each of five groups of events, the predicted share of immigrants is close to the true share.
#
# ## Exercises
#
# 1. After a long silence, one rider leaves. What is the chance that nobody else leaves in the next
#    five minutes? What would it have been without that rider? (The chance of no event in a period
#    is $e^{-A}$, where $A$ is the area under the intensity if none occurs.)
# 2. A colleague measures time in hours. What are their $\mu$, $\alpha$, $\beta$ and $n$?
# 3. Let $S$ be the size of a family, its founder included. Find its variance, and deduce that the
#    dispersion in a long window is $1/(1 - n)^2$.
# 4. Replace the kernel by $\alpha u e^{-\beta u}$, which rises before it falls. Which of our two
#    simulators needs more than a change of formula, and why?
# 5. Simulate a day at $n = 0.6$ and at $n = 0.95$, 300 times each, choosing $\mu$ to keep the
#    long-run rate at 15 an hour. How much do the daily totals vary?
#
# ## Answers
#
# **1.** The area is $5\mu + n(1 - e^{-5\beta}) = 0.5 + 0.551$, so the chance is 0.35. Without the
# rider it is $e^{-0.5} = 0.61$.
#
# **2.** All three are rates, so each is 60 times larger: 6, 18 and 30 per hour. The branching ratio
# is a count of children and stays at 0.6, which makes it the number to report.
#
# **3.** A family is its founder plus a Poisson number of independent families. A sum of a Poisson
# number of terms has variance equal to that number's mean times the terms' mean square, so
# $\mathrm{Var}(S) = n E(S^2)$. With $E(S) = 1/(1 - n)$ this gives $E(S^2) = 1/(1 - n)^3$ and
# $\mathrm{Var}(S) = n/(1 - n)^3$. A long window holds a Poisson number of whole families, so by the
# same rule its dispersion is $E(S^2)/E(S) = 1/(1 - n)^2$.
#
# **4.** Thinning. The intensity can now rise between events, so its present value is no ceiling. A
# valid one counts each event at the kernel's peak, $\alpha/(\beta e)$, until it has passed that
# peak. Branching only needs $n = \alpha/\beta^2$ and gamma-distributed delays.
#
# **5.** Nodes with no link between them are independent, so one call simulates all 300 days.

# %%
totals = {}
for n in (0.6, 0.95):
    chosen = {"baseline": 0.25 * (1 - n), "self.alpha": n * beta, "self.beta": beta}
    days = gbmep.simulate("start ~ self", chosen, list(range(300)), horizon="1day", seed=rng)
    totals[f"n = {n}"] = days.demand["starts"]
pd.DataFrame(totals).agg(["mean", "std", "min", "max"]).round()

# %% [markdown]
# Both means are 360 give or take sampling error, but the standard deviation is several times
# larger at $n = 0.95$. Near the critical value, a day's total depends on whether one huge family
# happened to start.

# %% tags=["claims"]
# What the text says about the results, as a test. The rendered page leaves this cell out.
assert np.isclose(intensity(4, three), model.intensity(params, times=[4])[0])
assert np.allclose(hourly.mean(), 15, rtol=0.06)
assert 24 <= needed["steady"] <= 26
assert needed.drop("steady").min() > 40
assert np.allclose(res.params.iloc[0], [mu, alpha, beta], rtol=0.08)
assert np.allclose(marked["predicted"], marked["truly immigrant"], atol=0.04)
assert np.allclose(pd.DataFrame(totals).mean(), 360, rtol=0.25)
assert totals["n = 0.95"].std() > 4 * totals["n = 0.6"].std()
