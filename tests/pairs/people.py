"""A simulator of people, one at a time, written from what the docs say each option means.

It imports nothing of the package. A `World` is a set of features, each of which stands for an option.
"""

import itertools
import math
import random

import pandas as pd

CUT, SEX_RATIO, X_RATIO, PERIOD_RATIO, SITE_RATIO = 3.0, 2.0, 1.4, 0.5, 1.5
LATE_SEX_RATIO, CLASS_RATIO, CLASS_SHARE, SHAPE, SENSITIVITY, GROUP_SD = 0.8, 8.0, 0.4, 2.5, 0.85, 0.4
SEASON_RATIO, PEAK, BEND, EFFICACY, PROTECTION = 4.0, 0.3, 0.6, 0.8, 0.7
FIRST_DATE, DAYS = pd.Timestamp("2018-01-01"), 365.25 / 12  # with a season, a unit of time is a month


class World:
    def __init__(self, features):
        self.has = features.__contains__
        self.is_semi_markov = self.has("gamma") or self.has("weibull")
        if self.has("species"):
            self.healthy, self.sick = "neither", "a"
            self.focus = ["neither -> a", "b -> both"]
            self.rates = dict.fromkeys(self.focus, 0.25) | dict.fromkeys(["a -> neither", "both -> b"], 0.5)
            self.rates |= dict.fromkeys(["neither -> b", "a -> both"], 0.2)
            self.rates |= dict.fromkeys(["b -> neither", "both -> a"], 0.4)
        else:
            self.healthy, self.sick, self.rates = "well", "ill", {"well -> ill": 0.25, "ill -> well": 0.5}
        self.live = list(dict.fromkeys(start for start, _ in map(ends, self.rates)))
        self.deaths = ["dead", "killed"] if self.has("causes") else ["dead"] * self.has("death")
        self.dated = self.deaths * self.has("exact_entry") + ["ill"] * self.has("onsets")
        for death in self.deaths:
            self.rates |= {f"well -> {death}": 0.02, f"ill -> {death}": 0.06}
        if self.has("tied"):
            self.rates["well -> dead"] = self.rates["ill -> dead"]
        if not self.has("species"):  # the transitions on which covariates act
            self.focus = [move for move in self.rates if move.startswith("ill")] if self.has("gamma") else None
            self.focus = self.focus or ["ill -> well" if self.has("weibull") else "well -> ill"]
        self.losses = {f"{state} -> lost": 0.05 * (k + 1) for k, state in enumerate(self.live) if self.has("lost")}

    def exits(self, state):
        return {ends(move)[1]: rate for move, rate in self.rates.items() if ends(move)[0] == state}

    def frame(self, people, seed):
        rng = random.Random(seed)
        villages = [rng.gauss(0, GROUP_SD) for _ in range(12)]
        frame = pd.DataFrame([row for k in range(people) for row in Person(self, k, villages, rng).rows()])
        if self.has("enrolment"):
            frame["age"] = frame.groupby("id")["age"].transform("first")
        if self.has("season"):
            frame["since_0"] = frame["time"]
            frame["time"] = FIRST_DATE + pd.to_timedelta((frame["time"] + frame["late"]) * DAYS, "D").dt.round("us")
        return frame.drop(columns="late")


def curve(age):
    """A factor that is 1 at an age of 3."""
    return math.exp(BEND * (math.sin((age - 3) / 2) - (age - 3) / 6))


def burden(state):
    return {"well": 0, "neither": 0, "both": 2}.get(state, 1)


def ends(move):
    return move.split(" -> ")


class Person:
    def __init__(self, world, number, villages, rng):
        self.world, self.has, self.rng = world, world.has, rng
        self.lasting = {"id": number, "sex": rng.choice("fm"), "site": rng.choice("AB"), "village": rng.randrange(12)}
        self.frailty = math.exp(villages[self.lasting["village"]]) if self.has("random") else 1.0
        self.age_at_0 = rng.choice([0, 1, 2, 3]) - 2
        self.times = list(itertools.accumulate(rng.choice([0.5, 1.0, 1.5]) for _ in range(7)))
        self.lasting["late"] = rng.uniform(0, 12) if self.has("season") else 0.0
        self.protected_until = -math.inf
        self.in_class_2 = (self.has("classes") or self.has("stayers")) and rng.random() < CLASS_SHARE
        if self.has("origin"):
            self.now, self.state = 0.0, world.healthy
        else:
            prevalence = 0.7 if self.has("sex") and self.lasting["sex"] == "m" else 0.25
            self.now = self.times[0]
            self.state = rng.choice(world.live[1:]) if rng.random() < prevalence else world.healthy
        self.begin_spell(is_under_way=self.has("gamma") and not (self.has("origin") or self.has("fresh")))

    def begin_spell(self, is_under_way=False):
        """A spell with a law has its ending settled as it begins, and an amount of it that is left to run."""
        self.spell_age, self.left, exits = 0.0, None, self.world.exits(self.state)
        if self.state == "ill" and self.world.is_semi_markov:
            self.ending = self.rng.choices(list(exits), exits.values())[0]
            if self.has("weibull"):
                self.left = self.rng.expovariate(1)  # of cumulative hazard
            else:  # of time at a pace of 1; a spell is met in proportion to its length, at a uniform point
                self.left = self.rng.gammavariate(SHAPE + is_under_way, 1 / (SHAPE * sum(exits.values())))
                self.left *= self.rng.random() if is_under_way else 1.0

    def cut_time(self):
        if self.has("age"):
            return CUT - self.age_at_0
        if self.has("study"):
            return CUT + self.times[0]
        return CUT if self.has("cuts") else math.inf

    def ratio(self, x):
        """On the transitions in focus, now."""
        is_late, ratio = self.now >= self.cut_time(), self.frailty
        if self.has("sex") and self.lasting["sex"] == "m":
            ratio *= LATE_SEX_RATIO if is_late and self.has("by_period") else SEX_RATIO
        ratio *= SITE_RATIO if self.has("by") and self.lasting["site"] == "B" else 1.0
        if self.has("season"):  # like the curve, it is taken midway through a short step
            ratio *= SEASON_RATIO ** (math.cos(2 * math.pi * ((self.middle + self.lasting["late"]) / 12 - PEAK)) / 2)
        ratio *= curve(self.middle + self.age_at_0) if self.has("curve") else 1.0
        ratio *= SITE_RATIO if self.has("groups") and self.lasting["village"] >= 6 else 1.0
        return ratio * (X_RATIO**x if self.has("x") else 1.0) * (PERIOD_RATIO if is_late else 1.0)

    def step(self, until, x):
        """Go on to the next change, or to ``until``. Say whether the state changed."""
        until = min(until, self.now + 0.125) if self.has("season") or self.has("curve") else until
        world, rng, waits = self.world, self.rng, {None: until - self.now}
        self.middle = (self.now + until) / 2
        if self.now >= self.times[0] and (loss := world.losses.get(f"{self.state} -> lost")):
            waits["lost"] = rng.expovariate(loss)
        if self.left is None:
            for end, rate in ({} if self.in_class_2 and self.has("stayers") else world.exits(self.state)).items():
                if f"{self.state} -> {end}" in world.focus:
                    rate *= self.ratio(x) * (CLASS_RATIO if self.in_class_2 else 1.0)
                is_gain = end in world.live and burden(end) > burden(self.state)
                if not (is_gain and self.now < self.protected_until):
                    waits[end] = rng.expovariate(rate)
        elif self.has("gamma"):
            waits[self.ending] = self.left / self.ratio(x)
            self.left -= min(waits.values()) * self.ratio(x)
        else:
            scale = 1 / (sum(world.exits("ill").values()) * math.gamma(1 + 1 / SHAPE))
            ratio, spent = self.ratio(x) if self.ending == "well" else 1.0, (self.spell_age / scale) ** SHAPE
            waits[self.ending] = scale * (spent + self.left / ratio) ** (1 / SHAPE) - self.spell_age
            self.left -= ratio * (((self.spell_age + min(waits.values())) / scale) ** SHAPE - spent)
        new = min(waits, key=waits.get)
        self.now, self.spell_age = self.now + waits[new] if new else until, self.spell_age + waits[new]
        if new:
            self.state = new
            self.begin_spell()
        return bool(new)

    def sensitivity(self):
        odds_of_a_miss = (1 / SENSITIVITY - 1) * (2 if self.has("site_errors") and self.lasting["site"] == "B" else 1)
        return 1 / (1 + odds_of_a_miss)

    def measured(self, row):
        """With a titre, which takes the place of a plain reading."""
        if not self.has("titre") or self.state not in self.world.live or row["state"] is None:
            return row | {"batch": 0}
        batch, is_plain = self.rng.randrange(2), not (self.has("sensitivity") or self.has("misclassification"))
        titre = self.rng.gauss(3 * (self.state == "ill") + batch * self.has("batch"), 1)
        return row | {"titre": titre, "batch": batch, "state": None if is_plain else row["state"]}

    def label(self, is_sure):
        """What is written down for the present state."""
        state, chance = self.state, self.rng.random
        if state in self.world.deaths:
            return "dead|killed" if self.has("causes") and chance() < 0.4 else state
        if self.has("sensitivity") and not is_sure and state in self.world.live[1:]:
            found = {"ill": ["ill"], "both": ["a", "b"]}.get(state, [state])
            found = [name for name in found if chance() < self.sensitivity()]
            state = "both" if len(found) == 2 else (*found, self.world.healthy)[0]
        if self.has("misclassification") and state == self.world.healthy and chance() < 0.05:
            state = self.world.sick
        if self.has("sets") and state != "lost" and chance() < 0.25:
            return {"neither": "neither|b", "b": "neither|b", "a": "a|both", "both": "a|both"}.get(state, "well|ill")
        return state

    def treat(self, label, may):
        """Half of those who test positive, and a tenth of the others."""
        if not may or self.rng.random() > (0.1 if label == self.world.healthy else 0.5):
            return 0
        self.protected_until = self.now + PROTECTION
        if self.state in self.world.live[1:] and self.rng.random() < EFFICACY:
            self.state = self.world.healthy
            self.begin_spell()
        return 1

    def row(self, state, x, **marks):
        return self.lasting | {"time": self.now, "state": state, "x": x, "age": self.now + self.age_at_0} | marks

    def rows(self):
        has, rng, x = self.has, self.rng, round(self.rng.gauss(0, 1))
        for time in self.times:
            is_watched = has("exact_times") or has("weibull") or (has("watched") and rng.random() < 0.5)
            while self.now < time:
                edges = (self.cut_time(), self.times[0], self.protected_until, time)
                until = min(edge for edge in edges if edge > self.now)
                if self.step(until, x) and (is_watched or self.state in self.world.dated):
                    new = int(self.state in self.world.dated)
                    yield self.measured(self.row(self.label(True), x, watched=int(is_watched), sure=1, new=new))
                    if self.state not in self.world.live:
                        return
            is_sure = has("error_free") and rng.random() < 0.3
            label = self.label(is_sure)
            is_blank = (has("missing") or has("untested")) and rng.random() < 0.2 and self.state in self.world.live
            lacks_sex = has("incomplete") and rng.random() < 0.15
            is_dropped = lacks_sex or (is_blank and not has("untested"))
            if time > self.times[0] and not is_dropped:  # a value that is left out cannot be known to have changed
                x = round(rng.gauss(0, 1))
            row = self.row(None if is_blank else label, x, watched=int(is_watched), sure=int(is_sure), new=0)
            row = self.measured(row)
            row |= {"drug": self.treat(label, may=not (is_dropped or is_blank))} if has("treated") else {}
            yield row | {"sex": None} if lacks_sex else row
            if self.state not in self.world.live or (has("stop_at_sick") and row["state"] == self.world.sick):
                return
