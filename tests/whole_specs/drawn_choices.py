"""Small choice specs drawn at random, with an oracle that shares no code with doeframe."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd


def effects(level, count):
    return np.vstack([np.eye(count - 1), -np.ones(count - 1)])[level]


def information(rows, coefficients):
    """Of one set, as the textbooks have it."""
    utilities = rows @ coefficients
    chances = np.exp(utilities - utilities.max())
    chances /= chances.sum()
    return rows.T @ (np.diag(chances) - np.outer(chances, chances)) @ rows


def criterion_values(name, stack):
    eigenvalues = np.linalg.eigvalsh(stack)
    is_sound = eigenvalues[..., 0] > 1e-11 * eigenvalues[..., -1]
    eigenvalues = np.where(is_sound[..., None], eigenvalues, 1.0)
    values = {
        "D": np.exp(np.log(eigenvalues).mean(axis=-1)),
        "A": 1 / (1 / eigenvalues).mean(axis=-1),
        "E": eigenvalues[..., 0],
    }
    return is_sound * values[name]


class DrawnChoices:
    """A brand and a price. A profile is (the brand's number, the price)."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.brands = ["p", "q", "r"][: rng.integers(2, 4)]
        prices = [[1, 2], [10, 11, 14], [-1, 0, 3]][rng.integers(3 if len(self.brands) == 2 else 1)]
        self.size, self.has_opt_out = int(rng.integers(2, 4)), rng.random() < 0.3
        self.extra = rng.choice(["", "brand:price", "price^2"], p=[0.6, 0.2, 0.2])
        if len(self.brands) == 3 or (self.extra == "price^2" and len(prices) == 2):
            self.extra = ""
        self.criterion = str(rng.choice(["D", "A", "E"], p=[0.6, 0.25, 0.15]))
        self.profiles = list(itertools.product(range(len(self.brands)), prices))
        self.spec = {
            "factors": {"brand": {"categories": self.brands}, "price": {"levels": prices}},
            "criterion": self.criterion,
            "seed": seed,
        }
        if len(self.profiles) == 6 and rng.random() < 0.3:
            self.spec["constraints"] = [f'not (brand == "p" and price == {prices[0]})']
            self.profiles = self.profiles[1:]
        self._draw_model(rng, np.mean(prices))
        self._draw_places(rng, prices)

    def _draw_model(self, rng, middle):
        worths, slope = rng.normal(size=len(self.brands)).round(2), round(rng.normal() / 2, 2)
        slopes, lasts, opt_out = [slope], [worths[-1]], round(slope * middle + rng.normal(), 2)
        parameters = {"brand": worths.tolist(), "price": slope}
        self.combine = "geometric"
        if rng.random() < 0.5:
            slopes, lasts = [slope, slope - 0.2], [worths[-1], worths[-1] + 1]
            parameters["price"], parameters["brand"][-1] = {"values": slopes}, {"values": lasts}
            combines = ["geometric", "harmonic", "worst"][: 2 + (self.criterion == "D")]
            self.spec["combine"] = self.combine = str(rng.choice(combines))
        self.draws = []
        for own, last in itertools.product(slopes, lasts):
            centred = np.append(worths[:-1], last) - np.append(worths[:-1], last).mean()
            rest = [0.0] * bool(self.extra) + [opt_out] * self.has_opt_out
            self.draws.append(np.array([*centred[:-1], own, *rest]))
        utility = " + ".join(filter(None, ["brand + price", self.extra]))
        self.spec["model"] = {
            "utility": utility,
            "alternatives": self.size,
            "parameters": parameters,
        }
        if self.has_opt_out:
            self.spec["model"]["opt_out"] = opt_out

    def _draw_places(self, rng, prices):
        least = -(-len(self.draws[0]) // (self.size + self.has_opt_out - 1))
        self.count = self.spec["runs"] = max(least, int(rng.integers(3, 5)))
        self.made, self.status_quo, self.checks = [], None, []
        rules, choice = [], rng.random()
        if choice < 0.2:
            self.status_quo = (len(self.brands) - 1, prices[-1] + int(rng.integers(2)))
            sheet = self.sheet([[self.status_quo] * self.size] * self.count).astype(object)
            sheet.loc[sheet["alternative"] > 1, ["brand", "price"]] = None
            self.spec["layout"] = sheet.to_dict("list")
        elif choice < 0.4:
            self.spec["blocks"] = [self.count // 2, self.count - self.count // 2]
        if rng.random() < 0.25:
            self.made = [tuple(self.profiles[: self.size])]
            self.spec["existing"] = self.sheet(self.made).assign(set=0).to_dict("list")
        if rng.random() < 0.25:
            total = float(np.mean(prices)) * self.size * self.count
            rules.append(f"sum(price) <= {total}")
            self.checks.append(
                lambda sets: sum(p for s in [*self.made, *sets] for _, p in s) <= total
            )
        if rng.random() < 0.2:
            rules.append('count(brand == "p") == 1 per set')
            self.checks.append(lambda sets: all([b for b, _ in s].count(0) == 1 for s in sets))
        if rng.random() < 0.2:
            most = int(rng.integers(2, 4))
            rules.append(f"each(.) <= {most}")
            self.checks.append(lambda sets: self._most_uses(sets) <= most)
        if rng.random() < 0.2:
            self.spec["replicates"] = False
            self.checks.append(
                lambda sets: (
                    len({*map(frozenset, [*self.made, *sets])}) == len(self.made) + len(sets)
                )
            )
        self.spec |= {"rules": rules} if rules else {}

    def _most_uses(self, sets):
        uses = Counter(profile for own in [*self.made, *sets] for profile in own)
        return max(uses[profile] for profile in self.profiles)

    def sheet(self, sets):
        rows = [
            (number, place, self.brands[brand], price)
            for number, own in enumerate(sets, 1)
            for place, (brand, price) in enumerate(own, 1)
        ]
        return pd.DataFrame(rows, columns=["set", "alternative", "brand", "price"])

    def new_sets(self, runs):
        sets = [
            tuple(zip(map(self.brands.index, own["brand"]), own["price"], strict=True))
            for _, own in runs.groupby("set", sort=False)
        ]
        return sets[len(self.made) :]

    def allowed_sets(self):
        if self.status_quo is None:
            return list(itertools.combinations(self.profiles, self.size))
        others = [profile for profile in self.profiles if profile != self.status_quo]
        return [(self.status_quo, *rest) for rest in itertools.combinations(others, self.size - 1)]

    def permits(self, sets):
        allowed = {*map(frozenset, self.allowed_sets())}
        is_placed = self.status_quo is None or all(own[0] == self.status_quo for own in sets)
        is_allowed = all(frozenset(own) in allowed for own in sets) and len(sets) == self.count
        return is_placed and is_allowed and all(check(sets) for check in self.checks)

    def informations(self, sets):
        """Shape (sets, draws, m, m)."""
        stack = []
        for own in sets:
            rows = []
            for brand, price in own:
                coded = effects(brand, len(self.brands))
                extra = {"": [], "price^2": [price**2], "brand:price": coded * price}[self.extra]
                rows.append([*coded, price, *extra, *[0] * self.has_opt_out])
            rows += [np.eye(len(rows[0]))[-1]] * self.has_opt_out
            stack.append([information(np.array(rows, dtype=float), draw) for draw in self.draws])
        return np.array(stack)

    def values(self, totals):
        """Of designs whose new sets add these matrices."""
        totals = totals + (self.informations(self.made)[0] if self.made else 0)
        values = criterion_values(self.criterion, totals / (self.count + len(self.made)))
        if self.combine == "worst":
            return (values / self._references()).min(axis=-1)
        with np.errstate(divide="ignore"):
            if self.combine == "harmonic":
                return 1 / (1 / values).mean(axis=-1)
            return np.exp(np.log(values).mean(axis=-1))

    def value(self, sets):
        return float(self.values(self.informations(sets).sum(axis=0)))

    def best(self):
        """The value of the best permitted design; 0 if there is none."""
        sets = self.allowed_sets()
        designs = [
            numbers
            for numbers in itertools.combinations_with_replacement(range(len(sets)), self.count)
            if all(check([sets[number] for number in numbers]) for check in self.checks)
        ]
        totals = self.informations(sets)[np.array(designs)].sum(axis=1) if designs else None
        return float(self.values(totals).max()) if designs else 0.0

    def _references(self):
        """By the multiplicative algorithm for D."""
        stack = self.informations(itertools.combinations(self.profiles, self.size)).swapaxes(0, 1)
        weights = np.full(stack.shape[:2], 1 / stack.shape[1])
        for _ in range(3000):
            mixed = np.einsum("kn,knij->kij", weights, stack)
            weights *= np.einsum("kij,knij->kn", np.linalg.inv(mixed), stack) / stack.shape[-1]
        return criterion_values("D", mixed)
