# %% [markdown]
# # 6. Messages on a graph
#
# **When someone in an office sends a message, how far does the ripple travel, and whose messages
# travel furthest?**
#
# Nothing in GB-MEP is about bicycles. It needs events at nodes, and a distance between nodes. Here
# the nodes are people, the events are messages, and the distance is a number of steps through a
# graph of who works with whom. You need the second vignette.
#
# | Bikes | Messages |
# | --- | --- |
# | a station | a person |
# | a trip starts | a message is sent |
# | a trip ends | a message is received, at the same instant |
# | kilometres | steps along the shortest path |
#
# ## The office
#
# There are three teams of six, A, B and C. Each is a ring with one short cut, and its lead (A0, B0
# or C0) also works with the manager, M. The **shortest-path distance** $\gamma_{ij}$ is the fewest
# links that lead from $i$ to $j$.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gbmep

SEED = 6
rng = np.random.default_rng(SEED)
plt.style.use(["seaborn-v0_8-colorblind", {"axes.spines.top": False, "axes.spines.right": False}])

edges = []
for team in "ABC":
    edges += [(f"{team}{k}", f"{team}{(k + 1) % 6}") for k in range(6)]
    edges += [(f"{team}0", f"{team}3"), ("M", f"{team}0")]
hops = gbmep.graph_distance(edges).sort_index(axis=0).sort_index(axis=1)
people = hops.index
hops.loc[["M", "A0", "A2"], ["M", "A0", "A1", "A2", "B0", "B2"]].astype(int)


# %% alt="The office graph, and its matrix of shortest-path distances" tags=["folded"]
place = {"M": 0j}
for number, team in enumerate("ABC"):
    outward = 1j * np.exp(2j * np.pi * number / 3)
    place |= {f"{team}{k}": outward * (2 - np.exp(2j * np.pi * k / 6)) for k in range(6)}


def draw(ax, values=None):
    for a, b in edges:
        ax.plot([place[a].real, place[b].real], [place[a].imag, place[b].imag], "0.7", zorder=0)
    spots = np.array([place[name] for name in people])
    fill = {"c": "white"} if values is None else {"c": values[people], "cmap": "YlGn"}
    dots = ax.scatter(spots.real, spots.imag, s=400, edgecolors="0.3", **fill)
    for name, spot in place.items():
        ink = "w" if values is not None and values[name] > 2.9 else "k"
        ax.text(spot.real, spot.imag, name, ha="center", va="center", size=9, color=ink)
    ax.set(aspect="equal", xlim=(-3.1, 3.1), ylim=(-2.4, 3.4))
    ax.axis("off")
    return dots


fig, (left, right) = plt.subplots(1, 2, figsize=(9.5, 4.2), layout="constrained")
draw(left)
fig.colorbar(
    right.imshow(hops, cmap=plt.get_cmap("cividis", 7), vmin=-0.5, vmax=6.5), label="Steps"
)
right.set_xticks(range(19), people, rotation=90, size=8)
right.set_yticks(range(19), people, size=8)
plt.show()

# %% [markdown]
# ## Two reasons to write
#
# People write because they were just written to: a **reply**, within minutes. They also write
# because work is stirring around them: a **ripple**, over an hour or so. With $t$ in hours,
#
# $$
# \lambda_i(t) = \mu_i +
# \sum_{j : \gamma_{ij} \le 2} \sum_{s \text{ sent by } j} q_i^{\gamma_{ij}} \alpha_i
# e^{-\beta_i (t - s)} +
# \sum_{s \text{ received by } i} \alpha_i' e^{-\beta_i' (t - s)},
# $$
#
# where the sums are over earlier messages and $q_i = e^{-\theta_i}$. On a graph $\theta$ has a
# plain meaning: every step multiplies the ripple by $q$. We take $q = 0.5$. In the formula, `self`
# with `spatial` is the ripple and `local(end)` is the reply.
#
# Each message should go to one of the sender's direct colleagues. `TripModel.from_events` imitates
# whatever events it is shown, so we show it one message each way along every link. (The model
# says when a reply is sent, not to whom: it goes to any colleague.)

# %% alt="Messages sent by each person over two days, with bursts shared within teams"
FORMULA = "start ~ self + spatial(eps=2) + local(end)"
truth = {
    "baseline": 0.3,
    "self.alpha": 0.13,
    "self.beta": 1.0,
    "self.theta": np.log(2),
    "local(end).alpha": 4.5,
    "local(end).beta": 15.0,
}

links = pd.DataFrame(edges + [(b, a) for a, b in edges], columns=["origin", "destination"])
examples = gbmep.Events(links.assign(start=rng.random(len(links))), window=(0, 1), unit="h")
routes = gbmep.TripModel.from_events(examples, smoothing=0)
office = gbmep.simulate(
    FORMULA, truth, distance=hops, trips=routes, horizon=3000, unit="h", seed=rng
)
log = office.frame[["origin", "destination", "start"]]

fig, ax = plt.subplots(figsize=(9, 4), layout="constrained")
sent = [log.query("origin == @name and 100 <= start < 148")["start"] for name in people]
ax.eventplot(sent, colors=[f"C{'ABCM'.index(name[0])}" for name in people], lw=1, linelengths=0.8)
ax.set(yticks=range(19), yticklabels=people, xlabel="Time (h)", xlim=(100, 148), ylim=(19, -1))
plt.show()

print(f"{len(log):,} messages")
log.head(3).round(3)

# %% [markdown]
# This office never sleeps; a real one would need `season()`. The log has a sender, a recipient and
# a time, as a mail server's would. With no `end` column, each message arrives as it is sent.
#
# ## How far does the ripple go?
#
# Pass the distances in place of coordinates, and let held-out data choose the radius.

# %%
data = gbmep.Events(log, distance=hops, window=(0, 3000), unit="h")
train, test = data.split(2000)
candidates = {f"{k}-step ripple": FORMULA.replace("eps=2", f"eps={k}") for k in (1, 2, 3)}
candidates["own messages and replies"] = "start ~ self + end"
choice = gbmep.select(candidates, train, test)
choice.table[["llf_test", "loss", "loss_se"]].round(4)

# %% [markdown]
# `loss` is the held-out log-likelihood per message below the best. Leaving the graph out is worst
# by far, and one step is too few. Two and three are close, as $\theta$ gives the third step little
# weight, so we take the simpler. That fit also tells the two mechanisms apart:

# %% alt="Fitted kernels: replies are strong and brief, ripples weak and long, halving at each step"
res = choice.results["2-step ripple"]
fig, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.6), layout="constrained")
gbmep.plots.kernels(res, log=True, ax=left)
gbmep.plots.distance_decay(res, ax=right).set(xlabel="Steps", xticks=[0, 1, 2])
plt.show()

median = res.params.median()
found = pd.DataFrame(
    {
        "ripple kept per step": [np.exp(-median["self.theta"]), 0.5],
        "ripple's mean delay (min)": [60 / median["self.beta"], 60],
        "replies per message": [median["local(end).alpha"] / median["local(end).beta"], 0.3],
        "reply's mean delay (min)": [60 / median["local(end).beta"], 4],
    },
    index=["estimate", "truth"],
).T
found.round(2)

# %% [markdown]
# ## Whose messages travel furthest?
#
# Entry $(i, j)$ of the branching matrix $K$ is the mean number of messages from $i$ set off
# directly by one from $j$. Their children are counted by $K^2$, and so on. So the whole cascade
# that follows one message from $j$, not counting that message, has the mean size
#
# $$
# c_j = \sum_i C_{ij}, \qquad C = K + K^2 + \dots = (I - K)^{-1} - I.
# $$
#
# Students of networks will recognise $c_j$ as a form of Katz centrality, here with weights learned
# from the times of events.


# %% alt="Cascade sizes on the graph, true and fitted: the manager and the leads are darkest"
def cascade(stability):
    K = stability.branching_matrix()
    return pd.Series(np.linalg.inv(np.eye(len(K)) - K).sum(axis=0) - 1, K.columns)


true_stability = gbmep.stability(FORMULA, truth, distance=hops, trips=routes, unit="h")
sizes = pd.DataFrame({"True": cascade(true_stability), "Fitted": cascade(res.stability())})

fig, axes = plt.subplots(1, 2, figsize=(9.5, 4), layout="constrained")
for ax, name in zip(axes, sizes, strict=True):
    dots = draw(ax, sizes[name])
    dots.set_clim(1.5, 4)
    ax.set_title(name)
fig.colorbar(dots, ax=axes, label="Messages that follow one message", shrink=0.8)
plt.show()

print(f"Spectral radius: {true_stability.spectral_radius:.2f}")
roles = np.select([people == "M", people.str.endswith("0")], ["manager", "lead"], "other")
by_role = sizes.loc[people].groupby(roles).mean()
by_role.round(1)

# %% [markdown]
# Everyone has the same parameters, so the differences come from position alone. The manager has
# only three links, no more than A3, but has twelve people within two steps.
#
# ## Does the graph matter, or would any graph do?
#
# A model with neighbours has more to work with than one without, so perhaps any neighbours would
# help. Test that with a placebo: keep the graph's shape and shuffle the names on it. We also try a
# rival distance, one less the share of their circles that two people have in common.


# %% alt="Held-out gain: the true graph and common neighbours are far above shuffled graphs"
def gain(distance, eps):
    fit_on, score_on = gbmep.Events(log, distance=distance, window=(0, 3000), unit="h").split(2000)
    fit = gbmep.fit(FORMULA.replace("eps=2", f"eps={eps}"), fit_on)
    return fit.gof(score_on).llf - choice.table.loc["own messages and replies", "llf_test"]


gains = {
    "shuffled names": [
        gain(pd.DataFrame(hops.to_numpy(), order, order), 2)
        for order in (rng.permutation(people) for _ in range(5))
    ],
    "common neighbours": [gain(gbmep.graph_distance(edges, method="common_neighbours"), 0.99)],
    "shortest path": [gain(hops, 2)],
}

fig, ax = plt.subplots(figsize=(7, 2.2), layout="constrained")
for name, values in gains.items():
    ax.plot(values, [name] * len(values), "o", color="C0", alpha=0.7)
ax.axvline(0, color="0.6", lw=1)
ax.set(xlabel="Held-out log-likelihood above the model with no graph", ylim=(-0.5, 2.5))
plt.show()

# %% [markdown]
# A shuffled graph gains a little, since some of its neighbours are true ones by luck. The real
# graph gains far more. The two real distances do about equally well: they pick out the same people,
# and differ only in how they weight them.
#
# ## Exercises
#
# 1. From the true parameters, how many messages does one from M set off directly?
# 2. Why does `eps=0.99` with the common-neighbour distance give the same neighbourhoods as `eps=2`
#    with shortest paths?
# 3. A new tool makes everyone quicker to answer: the chance of a reply stays the same, but the
#    delay halves. What happens to the long-run number of messages? What if replies per message rise
#    from 0.3 to 0.6 instead?
# 4. In another office nobody influences anybody, but everyone works from nine to five. What will
#    our formula find there?
#
# ## Answers
#
# **1.** M is at distance 0 from one person, 1 from three and 2 from nine. The ripple gives
# $0.13 (1 + 3/2 + 9/4) = 0.62$ messages and the reply 0.3, which makes 0.92.
#
# **2.** A person's circle is themselves and their direct colleagues. The distance is below 1
# exactly when two circles overlap, which is when the two people are at most two steps apart.
#
# **3.** Doubling both $\alpha'$ and $\beta'$ leaves $K$ as it was, and the long-run rates with it.
# Raising the replies to 0.6 adds 0.3 to every column sum of $K$, and takes the spectral radius just
# past 1. The office drowns.

# %%
radii = {}
changes = {
    "as it is": {},
    "faster replies": {"local(end).alpha": 9.0, "local(end).beta": 30.0},
    "more replies": {"local(end).alpha": 9.0},
}
for name, change in changes.items():
    altered = gbmep.stability(FORMULA, truth | change, distance=hops, trips=routes, unit="h")
    radii[name] = altered.spectral_radius
pd.Series(radii).round(2).to_frame("spectral radius")

# %% [markdown]
# **4.** A ripple that is not there. A colleague's message is evidence that the office is open, and
# the model has no other way to learn that. Add the season and it all but vanishes. Before you read
# excitation as influence, account for whatever the nodes have in common.

# %%
SEASON = 'season(period="day")'
shift = {f"season[{h:02}:00]": 0.0 if 9 <= h < 17 else -3.0 for h in range(24)}
independent = gbmep.simulate(
    f"start ~ {SEASON}",
    {"baseline": 2.0},
    distance=hops,
    trips=routes,
    effects=shift,
    horizon="40D",
    unit="h",
    seed=rng,
)
formulas = {"without season": FORMULA, "with season": f"{FORMULA} + {SEASON}"}
phantom = pd.Series(
    {name: gbmep.fit(f, independent).attribution().overall["self"] for name, f in formulas.items()}
)
phantom.round(2).to_frame("share of messages put down to the ripple")

# %% tags=["claims"]
# What the text says about the results, as a test. The rendered page leaves this cell out.
assert all(hops.loc[a, b] == 1 for a, b in log[["origin", "destination"]].drop_duplicates().values)
assert list(choice.table.index[2:]) == ["1-step ripple", "own messages and replies"]
assert np.allclose(found["estimate"], found["truth"], rtol=0.25)
assert (by_role.loc["other"] < by_role.loc[["manager", "lead"]].min()).all()
assert max(gains["shuffled names"]) < 0.6 * gains["shortest path"][0]
assert np.isclose(gains["common neighbours"][0], gains["shortest path"][0], rtol=0.15)
assert np.isclose(true_stability.branching_matrix()["M"].sum(), 0.9175)
assert np.isclose(radii["as it is"], radii["faster replies"])
assert radii["as it is"] < 1 < radii["more replies"]
assert phantom["with season"] < 0.2 < 0.6 < phantom["without season"]
