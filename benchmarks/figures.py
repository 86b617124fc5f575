"""What a benchmark yields, and how it is printed."""

from dataclasses import dataclass

HEADER = "| What | Measured | Against | Result | Target |\n| --- | --- | --- | --- | --- |"


@dataclass(frozen=True)
class Figure:
    """A measurement beside the one that it is compared with, both from the same run."""

    name: str
    measured: float
    against: float
    unit: str
    target: float | None = None
    # The target is a ratio, unless it says how much may be added.
    added: bool = False

    @property
    def result(self) -> float:
        return self.measured - self.against if self.added else self.measured / self.against

    def __str__(self) -> str:
        form = f"{{:+,.1f}} {self.unit}" if self.added else "{:.2f} ×"
        target = ""
        if self.target is not None:
            target = form.format(self.target) + (", **missed**" * (self.result > self.target))
        amounts = [f"{round_off(each)} {self.unit}" for each in (self.measured, self.against)]
        return f"| {' | '.join([self.name, *amounts, form.format(self.result), target])} |"


@dataclass(frozen=True)
class Amount:
    """A measurement whose target is a fixed amount."""

    name: str
    measured: float
    unit: str
    target: float

    def __str__(self) -> str:
        target = f"{self.target:g} {self.unit}" + ", **missed**" * (self.measured > self.target)
        return f"| {self.name} | {round_off(self.measured)} {self.unit} | | | {target} |"


def round_off(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 100 else f"{amount:.3g}"
