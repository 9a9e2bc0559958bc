# %% [markdown]
# # 2. GB-MEP and its formulas
#
# **Does what happens at the next station tell us anything about this one?**
#
# A station is not alone. A train pulls in, and riders fan out to the docks around it. A bike is
# returned, and someone who was waiting takes it. We shall add both effects to the Hawkes process of
# the first vignette, write six models as formulas, and let held-out data choose among them.
#
# The model is the graph-based mutually exciting process, GB-MEP, of Sanna Passino, Che and Perello
# (*Stat* 13(1), e660; arXiv 2311.00595).
#
# ## Distance in place of parameters
#
# We could give every ordered pair of stations its own jump and decay. For 800 stations that is over
# a million parameters. But we know something about each pair before seeing any trips: the distance
# $\gamma_{ij}$ between them. So let an event at station $j$ raise the rate at station $i$, a time
# $u$ later, by
#
# $$
# g_{ij}(u) = e^{-\theta_i \gamma_{ij}} \alpha_i e^{-\beta_i u}
# $$
#
# if $\gamma_{ij} \le \varepsilon$, and by nothing otherwise. The stations within $\varepsilon$ are
# the **neighbourhood** of $i$. It includes $i$ itself, at distance 0 and so with weight 1. (Where
# that would leave fewer than three stations, gbmep widens the radius to take in three.)
#
# A trip is two events, a start and an end, and each kind gets a kernel. With $g'$ for ends, the
# rate of starts at station $i$ is
#
# $$
# \lambda_i(t) = \mu_i + \sum_j \sum_{\text{starts } s \lt t \text{ at } j} g_{ij}(t - s) +
# \sum_j \sum_{\text{ends } s \lt t \text{ at } j} g_{ij}'(t - s).
# $$
#
# That is seven parameters a station, however large the city. Here is a single trip on a street of
# three stations, from Abbey to Castle. Bridge lies between them.

# %% alt="One trip's effect on three stations: its start fades with distance, and so does its end"
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gbmep

SEED = 2
rng = np.random.default_rng(SEED)
plt.style.use(["seaborn-v0_8-colorblind", {"axes.spines.top": False, "axes.spines.right": False}])

FORMULA = "start ~ self + spatial(eps=0.5) + end"
truth = {
    "baseline": 0.02,
    "self.alpha": 0.06,
    "self.beta": 0.3,
    "self.theta": 4.0,
    "end.alpha": 0.02,
    "end.beta": 0.1,
    "end.theta": 6.0,
}

street = pd.DataFrame({"x": [0, 0.2, 0.45], "y": 0.0}, index=["Abbey", "Bridge", "Castle"])
trip = pd.DataFrame({"origin": ["Abbey"], "destination": ["Castle"], "start": [5], "end": [20]})
model = gbmep.Model(FORMULA, gbmep.Events(trip, street, window=(0, 45)))
t = np.linspace(0, 45, 900)

fig, axes = plt.subplots(1, 3, figsize=(9, 2.8), sharey=True, layout="constrained")
for ax, (name, x) in zip(axes, street["x"].items(), strict=True):
    ax.fill_between(t, model.intensity(truth, name, t), alpha=0.6)
    ax.set(title=f"{name}, at {x:g} km", xlabel="Time (min)", xlim=(0, 45))
    ax.set_xticks([5, 20, 40], ["5\nstart", "20\nend", "40"])
axes[0].set(ylabel="Starts per minute", ylim=(0, 0.085))
plt.show()

# %% [markdown]
# The start is felt most at Abbey and the end most at Castle. Bridge feels both, though nothing
# happened there.
#
# ## The formula language
#
# A formula names what is modelled, then `~`, then what excites it. The baseline is always there.
#
# | Term | Meaning |
# | --- | --- |
# | `self` | earlier events of the kind being modelled: here, starts |
# | `end` | earlier ends |
# | `spatial(eps=0.5)` | every plain term reads all stations within 0.5 km, and gains a `theta` |
# | `local(end)` | a kernel that reads this station alone, even beside `spatial` |
# | `season()`, `rain` | time of day and covariates, which wait for vignette 5 |
#
# Switching the first three on and off gives the paper's six models.

# %%
for name, formula in gbmep.PAPER_MODELS.items():
    size = len(gbmep.Model(formula, model.data).param_names)
    print(f"{name:8} {size} per station   {formula}")

# %% [markdown]
# They are **nested**. Setting an $\alpha$ to 0 removes its term, and letting $\theta$ grow without
# limit silences the neighbours. So GB-MEP contains SMEP and SpMEP, both of those contain SEP, SMEP
# also contains MEP, and all contain Poisson. If you mistype a formula, the error shows where.

# %%
try:
    gbmep.Model("start ~ self + spatail(eps=0.5)", model.data)
except gbmep.FormulaError as error:
    print(error)

# %% [markdown]
# ## A city where we know the answer
#
# Take 25 stations on a grid, 300 m apart. GB-MEP says when trips start, but not where they go or
# how long they last, and a simulation needs those to produce ends. A `TripModel` supplies them. We
# simulate three weeks and hide the last.

# %%
city = gbmep.networks.grid(5, spacing=0.3)
trips = gbmep.TripModel.gravity(scale=2.0)
data = gbmep.simulate(
    FORMULA, truth, city, trips=trips, start="2024-06-03", horizon="21D", seed=rng
)
train, test = data.split("2024-06-17")

fits = {name: gbmep.fit(formula, train) for name, formula in gbmep.PAPER_MODELS.items()}
table = gbmep.compare(fits, test=test)
table[["parameters", "llf", "llf_test", "ks_test"]].round({"llf": 1, "llf_test": 1, "ks_test": 3})

# %% [markdown]
# The log-likelihood `llf` measures how probable a model finds the training data. It cannot fall
# when a model grows to contain another, so it always favours GB-MEP. The fair contest is
# `llf_test`, on the week that no model has seen. `ks_test` is a distance from a perfect fit, which
# vignette 4 explains. For now, a good model's curve on the right lies flat along zero.

# %% alt="Held-out gain over Poisson and Q-Q curves for six models: GB-MEP is best in both"
gain = (table["llf_test"] - table.loc["Poisson", "llf_test"]) / len(test)

fig, (left, right) = plt.subplots(1, 2, figsize=(9.5, 4.4), layout="constrained")
left.bar_label(left.barh(gain.index, gain, color="0.6"), fmt="%.3f", padding=3)
left.set(xlabel="Held-out log-likelihood per trip, above Poisson", xlim=(0, 1.15 * gain.max()))
left.invert_yaxis()
gbmep.plots.qq(fits, test, detrend=True, ax=right)
plt.show()

# %% [markdown]
# GB-MEP wins, as it should in its own city. Compare SEP with SpMEP to see what the neighbours'
# starts are worth, and SpMEP with GB-MEP to see what ends add to them. Has it also found the right
# parameters? Each station is fitted separately, so we have 25 estimates of each.

# %%
res = fits["GB-MEP"]
recovered = res.params.quantile([0.25, 0.5, 0.75]).T.assign(truth=pd.Series(truth))
recovered.round(3)

# %% alt="Fitted kernels against time, and fitted weights against distance"
fig, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.6), layout="constrained")
gbmep.plots.kernels(res, ax=left)
gbmep.plots.distance_decay(res, ax=right).set_xlabel("Distance (km)")
plt.show()

# %% [markdown]
# The medians are close to the truth. A start gives a tall, brief push and an end a low, long one,
# yet their true areas $\alpha/\beta$ are the same, 0.2.
#
# ## What a smaller model gets wrong
#
# A model that leaves out a cause must blame something else. Here is each model's account of why
# trips began.

# %%
shares = pd.DataFrame({name: fit.attribution().overall for name, fit in fits.items()}).T
shares[["baseline", "self", "end"]].fillna(0).round(2)

# %% [markdown]
# In truth about 15% of trips come from the baseline, and only GB-MEP says so. Every smaller model
# calls at least twice as many spontaneous. Bear this in mind with real data, where every model
# leaves something out: these shares describe a model, and need not be causes in the street.
#
# ## How far does a neighbourhood reach?
#
# The radius $\varepsilon$ is chosen, not estimated, and held-out data can choose it. On this grid
# 0.35 km takes in up to four other stations, 0.5 km eight and 0.7 km twenty.

# %%
choice = gbmep.select(FORMULA, train, test, eps=[0.35, 0.5, 0.7])
choice.table.set_index("eps")[["llf_test", "loss", "loss_se"]].round(4)

# %% [markdown]
# `loss` is the held-out log-likelihood per trip below the best. The true radius wins, and too small
# a radius costs more than too large a one, because $\theta$ can play down a station that does not
# matter but nothing can restore one that was left out.
#
# ## Will it explode?
#
# One station was stable if $\alpha/\beta \lt 1$. In a network a trip has children at the neighbours
# of its origin, and more around its destination. Let $K_{ij}$ be the mean number of starts at $i$
# set off directly by one trip from $j$. The long-run rates $r$ must then satisfy
#
# $$
# r = \mu + K r, \qquad \text{so} \qquad r = (I + K + K^2 + \dots) \mu = (I - K)^{-1} \mu.
# $$
#
# This is the sum over generations again. It converges when the largest eigenvalue of the
# **branching matrix** $K$, its **spectral radius**, is below 1.

# %% alt="Predicted and observed trips per hour on the grid: both are highest in the middle"
stability = gbmep.stability(FORMULA, truth, city, trips=trips)
K = stability.branching_matrix().to_numpy()
rates = np.linalg.solve(np.eye(25) - K, np.full(25, truth["baseline"]))
observed = data.demand["starts"] / (21 * 24 * 60)
print(f"Spectral radius: {stability.spectral_radius:.2f}")
print(f"From the fit:    {res.stability().spectral_radius:.2f}")

fig, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for ax, values, title in zip(axes, [rates, observed], ["Theory", "Simulated"], strict=True):
    hourly = pd.Series(60 * values, city.index, name="Trips per hour")
    gbmep.plots.node_map(data, hourly, limits=(5, 11), ax=ax)
    ax.set(title=f"{title}: trips per hour", xlabel="x (km)", ylabel="y (km)")
    ax.margins(0.12)
plt.show()

# %% [markdown]
# All the stations have the same parameters, yet the middle is busier than the corners. It simply
# has more neighbours.
#
# ## Exercises
#
# 1. At what distance does a neighbour's start count for half of the station's own? By hand, find
#    how many starts are set off directly by one start at the centre of the grid, leaving its end
#    aside.
# 2. Write formulas for (a) starts excited by starts nearby, but by ends at the station alone, and
#    (b) the rate of *arrivals*, excited by starts and ends nearby. How many parameters has each?
# 3. Is MEP nested in SpMEP? Which pairs of the six are not nested either way?
# 4. Double both values of $\alpha$. Each $\alpha/\beta$ is still only 0.4. Is the city stable?
# 5. Shuffle the stations' positions, as a careless join of two tables might, and refit GB-MEP. What
#    do you expect of the held-out score?
#
# ## Answers
#
# **1.** At $\log 2 / 4 = 0.17$ km. The centre has four neighbours at 0.3 km and four at 0.424 km,
# which gives $0.2 (1 + 4 e^{-1.2} + 4 e^{-1.697}) = 0.59$. Two thirds of them are at other
# stations.
#
# **2.** (a) `start ~ self + spatial(eps=0.5) + local(end)` has six, as the local kernel has no
# $\theta$. (b) `end ~ self + spatial(eps=0.5) + start` has seven. There `self` means ends.
#
# **3.** No: SpMEP never reads an end. The pairs are MEP and SEP, MEP and SpMEP, and SMEP and SpMEP.
# Held-out scores can rank them all the same.
#
# **4.** No. $K$ is proportional to the $\alpha$ values, so its spectral radius doubles.

# %%
doubled = gbmep.stability(FORMULA, truth | {"self.alpha": 0.12, "end.alpha": 0.04}, city)
print(f"Spectral radius: {doubled.spectral_radius:.2f}")

# %% [markdown]
# **5.** False neighbours carry little news, so the score should fall most of the way back to
# SMEP's. No error is raised, since the model cannot know that the map is wrong.

# %%
muddled = city.set_axis(rng.permutation(city.index))
wrong_train, wrong_test = gbmep.Events(data.frame, muddled, window=data.window).split("2024-06-17")
scores = table.loc[["SMEP", "GB-MEP"], "llf_test"]
scores["GB-MEP, shuffled"] = gbmep.fit(FORMULA, wrong_train).gof(wrong_test).llf
(scores - scores["SMEP"]).round().to_frame("held-out gain over SMEP")

# %% tags=["claims"]
# What the text says about the results, as a test. The rendered page leaves this cell out.
assert table["llf"].idxmax() == table["llf_test"].idxmax() == "GB-MEP"
assert np.allclose(recovered[0.5], recovered["truth"], rtol=0.25)
assert abs(shares.loc["GB-MEP", "baseline"] - 0.15) < 0.04
assert abs(truth["baseline"] / rates.mean() - 0.15) < 0.01
assert shares["baseline"].drop("GB-MEP").min() > 0.3
assert list(choice.table["eps"]) == [0.5, 0.7, 0.35]
assert np.allclose(observed, rates, rtol=0.15)
assert not doubled.stable
assert scores["GB-MEP, shuffled"] < scores[["SMEP", "GB-MEP"]].mean()
