"""Draws the variables, the dependence and the limit state of a study.

Each member's margin is a capacity less a load effect. The plain constants are:

- ``c``, a factor on every capacity, with which the generator sets Pf;
- ``d``, a size, and ``n``, a whole number, which change the capacity or the load effect;
- ``span``, which only the distributions of loads read;
- ``t``, the time, in a life.
"""

from .chance import Chance, rounded
from .study import Study, Table

RESISTANCE_FAMILIES = ("lognormal", "lognormal", "normal", "weibull", "gamma", "beta", "uniform")
LOAD_FAMILIES = (
    *("gumbel", "gumbel", "normal", "lognormal", "gamma", "weibull"),
    *("frechet", "gev", "exponential", "rayleigh"),
)
SYSTEMS = {
    1: [None],
    2: [None, "parallel(m1, m2)"],
    3: [None, "k_of_n(2, m1, m2, m3)", "series(m1, parallel(m2, m3))"],
    4: ["parallel(series(m1, m2), series(m3, m4))", "series(m4, k_of_n(2, m1, m2, m3))"],
}
LABELS = ("storage", "crane", "office")


class ModelMaker:
    """Fills an empty study. ``varied`` is the constant that the question will change, if any."""

    def __init__(self, study: Study, chance: Chance, varied: str | None) -> None:
        self.study = study
        self.chance = chance
        self.varied = varied
        self.magnitude = chance.choice([1, 10, 100])
        self.has_solver = chance.happens(0.6 if study.kind == "what-if" else 0.4)
        self.capacity_factors = ["c"]
        self.effect_factors: list[str] = []
        self.load_growth: list[str] = []  # factors on the mean of the main load
        self.strength_growth: list[str] = []  # factors on the mean of each resistance

    def make(self) -> None:
        study, chance = self.study, self.chance
        study.margins_in_python = not self.has_solver and chance.happens(0.25)
        study.vectorized = study.method != "hybrid" or chance.happens(0.5)
        members = chance.choice([1, 1, 1, 1, 2, 2, 3, 3, 4])

        self._add_constants()
        resistances = ["R", "S"] if members > 1 and chance.happens(0.7) else ["R"]
        for name in resistances:
            study.variables[name] = self._resistance()
        self._add_field_or_discrete_factor()
        study.variables["Q"] = self._main_load()
        if chance.happens(0.55):
            study.variables["W"] = self._second_load()
        self._add_dependence()
        self._add_margins(members, resistances)

    def _has(self, feature: str, probability: float = 1) -> bool:
        """Decide whether the study gets a feature, and note it if so."""
        if self.chance.happens(probability):
            self.study.features.add(feature)
            return True
        return False

    def _add_constants(self) -> None:
        study, chance = self.study, self.chance
        study.constants["c"] = 1.0
        if self.varied == "d" or chance.happens(0.6):
            study.constants["d"] = chance.choice([20, 20.0])
            study.let["area"] = "pi * d**2 / 4"
            study.let["gain"] = chance.choice(["sqrt(area / 314)", "0.5 + area / 628"])
            self._add_to_mean_or_model("gain")
            if chance.happens(0.3):
                self.capacity_factors.append("(1.1 - 0.005 * d)")
            if chance.happens(0.2):
                self.load_growth.append("(0.8 + area / 1570)")
        if self.varied == "n" or chance.happens(0.15):
            study.constants["n"] = 3
            study.let["bolts"] = "0.9 + n / 30"
            self._add_strengthening("bolts")
        if self.varied == "span" or chance.happens(0.35):
            study.constants["span"] = 8.0
            study.let["bay"] = "span / 2 + 4"
            self.load_growth.append(chance.choice(["bay / 8", "span / 8"]))
        if self.varied == "t":
            study.constants["t"] = 0
            grows = self._has("load grows with time", 0.4)
            if grows:
                study.let["growth"] = f"1 + {chance.between(0.005, 0.025)} * t"
                self.load_growth.append("growth")
            if not grows or chance.happens(0.6):
                study.let["decay"] = chance.choice(["1 - 0.012 * t", "exp(-t / 60)"])
                self._add_to_mean_or_model("decay")
        if self.varied in ("n", "t") and self._has("a step that differs", 0.4):
            odd_step, loss = chance.choice([2, 3]), chance.between(0.1, 0.25)
            study.let["dip"] = f"where(abs({self.varied} - {odd_step}) < 0.5, 1 - {loss}, 1)"
            self._add_strengthening("dip")

    def _add_to_mean_or_model(self, term: str) -> None:
        if self._has("resistance follows a constant", 0.2):
            self.strength_growth.append(term)
        else:
            self._add_strengthening(term)

    def _add_strengthening(self, term: str) -> None:
        """Let a term multiply the capacity, or divide the load effect that a solver computes."""
        if self.chance.happens(0.5):
            self.capacity_factors.append(term)
        else:
            self.effect_factors.append(f"(1 / {term})")

    def _family(self, family: str, mean: float, cov: float) -> Table:
        """A distribution with about this mean and cov, in one of the ways to state it."""
        chance = self.chance
        mean = rounded(mean)
        variable: Table = {"distribution": family}
        if family == "gev":
            variable["shape"] = chance.choice([-0.15, 0.1])
        if family == "beta":
            bounds = {"lower": rounded(0.3 * mean), "upper": rounded(1.6 * mean)}
            return variable | {"mean": mean, "cov": cov} | bounds
        if family == "uniform" and chance.happens(0.5):
            return variable | {
                "lower": rounded(mean * (1 - cov)),
                "upper": rounded(mean * (1 + cov)),
            }
        ways = [
            {"mean": mean, "cov": cov},
            {"mean": mean, "cov": cov},
            {"mean": mean, "std": rounded(mean * cov)},
            {"nominal": mean, "bias": 1.05, "cov": cov},
            {"nominal": mean, "fractile": chance.choice([0.05, 0.9]), "cov": cov},
        ]
        if family == "lognormal":
            ways.append({"median": mean, "dispersion": cov})
        return variable | chance.choice(ways)

    def _resistance(self) -> Table:
        chance = self.chance
        family = chance.choice(RESISTANCE_FAMILIES)
        mean = self.magnitude * chance.uniform(1.8, 2.2)
        variable = self._family(family, mean, chance.between(0.06, 0.14))
        if self.strength_growth:
            family = chance.choice(["lognormal", "normal", "weibull"])
            formula = " * ".join([str(rounded(mean)), *self.strength_growth])
            variable = {"distribution": family, "mean": formula, "cov": chance.between(0.06, 0.14)}
        if family not in ("beta", "uniform"):
            if self._has("truncated", 0.12):
                variable["lower"] = rounded(0.7 * mean)
            elif self._has("extreme of n", 0.08):
                variable["minimum_of"] = chance.choice([3, 10])
        return variable

    def _add_field_or_discrete_factor(self) -> None:
        study, chance = self.study, self.chance
        if self._has("field", 0.13):
            study.variables["h"] = {
                "distribution": chance.choice(["lognormal", "gamma"]),
                "mean": 1.0,
                "cov": chance.between(0.05, 0.1),
                "points": [0, 1, 2.5, 4][: chance.randint(3, 4)],
                "length": chance.between(1.5, 4),
                "kernel": chance.choice(["exponential", "squared_exponential", "matern32"]),
            }
            self._add_strengthening(chance.choice(["mean(h)", "min(h)", "h[1]"]))
        elif self._has("discrete numbers", 0.15):
            values, factor = chance.choice([([0.9, 1.0, 1.25], "k"), ([0, 1, 3], "(1 + k / 10)")])
            study.variables["k"] = _discrete(values, [0.3, 0.6, 0.1])
            self.effect_factors.append(factor)

    def _main_load(self) -> Table:
        study, chance = self.study, self.chance
        family = chance.choice(LOAD_FAMILIES)
        cov = chance.between(0.12, 0.3)

        def growing(share: float) -> Table:
            mean = rounded(share * self.magnitude)
            if not self.load_growth:
                return {"mean": mean, "cov": cov}
            study.features.add("formula in a distribution")
            return {"mean": " * ".join([str(mean), *self.load_growth]), "cov": cov}

        shape = {"shape": 0.1} if family == "gev" else {}
        if self._has("labels", 0.2):
            labels = LABELS[: chance.randint(2, 3)]
            study.variables["use"] = _discrete(
                labels, [0.8, 0.2] if len(labels) == 2 else [0.6, 0.1, 0.3]
            )
            model_reads_label = (self.has_solver or study.margins_in_python) and chance.happens(0.7)
            if model_reads_label:
                self.effect_factors.append("where(use == 'crane', 1.2, 1.0)")
            if not model_reads_label or chance.happens(0.3):
                study.features.add("cases")
                cases = {label: growing(chance.uniform(0.8, 1.3)) | shape for label in labels}
                return {"distribution": family, "given": "use", "cases": cases}
        if self._has("mixture", 0.1):
            usual = {"distribution": "normal", **growing(0.9)}
            rare = {"distribution": chance.choice(["gumbel", "lognormal"]), **growing(1.3)}
            return {"distribution": "mixture", "laws": [usual, rare], "weights": [0.85, 0.15]}
        if self._has("conditional on a variable", 0.15):
            study.variables["H"] = {"distribution": "weibull", "mean": 2.5, "cov": 0.4}
            self.load_growth.append("(0.75 + H / 10)")
            return {"distribution": family, **growing(1), **shape}

        variable = self._family(family, self.magnitude, cov)
        if self.load_growth:
            variable = {"distribution": family, **growing(1), **shape}
            if chance.happens(0.25):
                variable["cov"] = f"{cov} * sqrt({self.load_growth[0]})"
        if self._has("truncated", 0.1):
            variable["lower"] = growing(0.8)["mean"]
        if "n" in study.constants and self._has("extreme of n", 0.3):
            variable["maximum_of"] = "2 * n"
        elif self._has("extreme of n", 0.15):
            variable["maximum_of"] = chance.choice([5, 50])
        return variable

    def _second_load(self) -> Table:
        chance = self.chance
        mean = self.magnitude * chance.uniform(0.3, 0.7)
        if self._has("conditional on a variable", 0.15):
            median = f"{rounded(0.7 * mean)} + 0.15 * abs(Q)"
            return {"distribution": "lognormal", "median": median, "dispersion": 0.2}
        variable = self._family(chance.choice(LOAD_FAMILIES), mean, chance.between(0.1, 0.3))
        if self._has("truncated", 0.1):
            variable["upper"] = rounded(1.4 * mean)
        return variable

    def _add_dependence(self) -> None:
        """Tie up to three variables in a chain, from the resistances to the loads."""
        study, chance = self.study, self.chance

        def is_eligible(name: str) -> bool:
            return not any(parent in study.variables for parent in study.parents_of(name))

        eligible = [name for name in "RSHQW" if name in study.variables and is_eligible(name)]
        if len(eligible) < 2 or not chance.happens(0.5):
            return
        chosen = chance.sample(eligible, 3 if len(eligible) > 2 and chance.happens(0.3) else 2)
        chain = [name for name in eligible if name in chosen]
        if self._has("Pearson", 0.4):
            study.correlation[chain[0], chain[1]] = chance.choice([-0.3, 0.2, 0.4])
        else:
            study.correlation[chain[0], chain[1]] = self._copula(
                ["clayton", "gumbel", "frank", "normal", "student"]
            )
        if len(chain) == 3:
            study.correlation[chain[1], chain[2]] = self._copula(["clayton", "gumbel", "frank"])

    def _copula(self, families: list[str]) -> Table:
        self.study.features.add("copula")
        copula = {"copula": self.chance.choice(families), "tau": self.chance.between(0.15, 0.45)}
        if copula["copula"] not in ("clayton", "gumbel") and self.chance.happens(0.4):
            copula["tau"] = -copula["tau"]
        if copula["copula"] == "student":
            copula["df"] = self.chance.choice([4, 8])
        return copula

    def _load_effect(self) -> str:
        chance = self.chance
        main = f"{chance.between(0.85, 1.15)} * Q"
        if "W" in self.study.variables:
            second = f"{chance.between(0.5, 1.3)} * W"
            effects = [f"({main} + {second})", f"({main} + {second})", f"hypot({main}, {second})"]
        else:
            effects = [main, f"{main} * (1 + 0.1 * abs(Q) / {self.magnitude})"]
        return " * ".join([chance.choice(effects), *self.effect_factors])

    def _add_margins(self, members: int, resistances: list[str]) -> None:
        study, chance = self.study, self.chance
        effects = [self._load_effect() for _ in range(members)]
        if self.has_solver:
            study.features.add("solver")
            effects = self._add_solver(effects)
        elif chance.happens(0.4) and not study.margins_in_python:
            study.let["effect"], effects[0] = effects[0], "effect"
        for index, effect in enumerate(effects):
            capacity = " * ".join([resistances[index % len(resistances)], *self.capacity_factors])
            study.margins[f"m{index + 1}"] = f"{capacity} - {effect}"
        study.system = chance.choice(SYSTEMS[members])
        if members > 1:
            study.features.add("nested or parallel system" if study.system else "series system")

    def _add_solver(self, effects: list[str]) -> list[str]:
        """Let a solver compute the load effects, and return how the margins read them."""
        outputs = self.study.outputs
        if not self._has("array output", 0.6):
            outputs.update({f"y{index + 1}": effect for index, effect in enumerate(effects)})
            return list(outputs)
        outputs["y1"] = effects[0]
        outputs["stress"] = [self._load_effect(), f"-{self._load_effect()}", *effects[2:]]
        whole_array = self.chance.choice(["abs(stress)", "max(abs(stress))"])
        if len(effects) == 1:
            return [whole_array]
        if len(effects) == 2:
            return ["y1", whole_array]
        return ["y1", "abs(stress[1])", *(f"stress[{index}]" for index in range(2, len(effects)))]


def _discrete(values: list | tuple, probabilities: list[float]) -> Table:
    return {"distribution": "discrete", "values": list(values), "probabilities": probabilities}
