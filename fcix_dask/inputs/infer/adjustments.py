"""Columns that correct the value beside them: factors of a close, and delisting returns."""

from dataclasses import dataclass

from fcix_dask.inputs.infer import vocabulary


@dataclass(frozen=True)
class Adjustments:
    divisor: int | None = None
    multiplier: int | None = None
    delisting: int | None = None

    @property
    def factors(self) -> tuple[int, ...]:
        return tuple(at for at in (self.divisor, self.multiplier) if at is not None)

    def describe(self, names: list[str]) -> str:
        steps = (
            ("divided by", self.divisor),
            ("times", self.multiplier),
            ("compounded with", self.delisting),
        )
        return "".join(f" {verb} {names[at]!r}" for verb, at in steps if at is not None)


def find_adjustments(names: list[str], value: int) -> Adjustments:
    meaning = vocabulary.meaning(names[value])
    if meaning and meaning.label == "close":
        return Adjustments(
            vocabulary.first_named(names, vocabulary.PRICE_DIVISORS),
            vocabulary.first_named(names, vocabulary.PRICE_MULTIPLIERS),
        )
    delisting = vocabulary.DELISTING_RETURNS.get(vocabulary.key(names[value]))
    return Adjustments(delisting=vocabulary.first_named(names, (delisting,)) if delisting else None)


NO_ADJUSTMENTS = Adjustments()
