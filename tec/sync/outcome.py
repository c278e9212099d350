"""What one section of a run found, and the limits at which a run stops before it writes."""

from collections import Counter
from dataclasses import dataclass, field

from tec.errors import InputError
from tec.escaping import first_few

HANDFUL = 5
"""This many removals, or ignored rows, are always allowed."""

_EXAMPLES = 5
_SETTLING_SECONDS = 5.0


@dataclass
class Outcome:
    """One section's part in a run.

    Attributes:
        as_of: The epoch time up to which its rows hold every change.
        rows: How many rows it returned, bad ones included.
        held: How many things sync had put into the store for it before this run.
        counts: How many were `added`, `changed` and `removed`; `rejected` as bad rows; `ignored`
            because their template is unknown; and left alone because the store's write is `newer`.
            `erased_workers` counts the workers whom the rows name although they were erased,
            and `without_templates` those whose market has none.
        examples: The first few of each count.
        errors: The first bad rows.
        notes: What the reader guessed or left out.
    """

    as_of: float
    rows: int = 0
    held: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, list[str]] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def count(self, what: str, example: str, number: int = 1) -> None:
        """Add to one of the counts."""
        self.counts[what] += number
        if len(examples := self.examples.setdefault(what, [])) < _EXAMPLES:
            examples.append(example)

    def decide(self, what: str, example: str, *, written_at: float, is_news: bool = True) -> bool:
        """Count a difference from the store, and return whether to write it.

        A write that is newer than the rows is never undone. If the row itself has not changed since
        the last run, the difference comes from the app, whose own commit may still be on its way.
        Such a write is undone only once it is a few seconds older than the rows.
        """
        is_due = written_at <= self.as_of - (0 if is_news else _SETTLING_SECONDS)
        self.count(what if is_due else "newer", example)
        return is_due

    def check_rejected(self, kind: str, share: float) -> None:
        """Raise `InputError` if more than that share of the rows are bad."""
        if (bad := self.counts["rejected"]) > share * self.rows:
            heading = (
                f"{kind}: {bad:,} of {self.rows:,} rows are bad, and max_rejected is "
                f"{100 * share:g}%. Nothing was changed."
            )
            raise InputError("\n  ".join([heading, *self.errors]))

    def check_losses(self, kind: str, share: float) -> None:
        """Raise `InputError` if the rows look incomplete, or fit none of the templates."""
        if (removed := self.counts["removed"]) > max(share * self.held, HANDFUL):
            raise InputError(
                f"{kind}: {removed:,} of {self.held:,} would be removed, such as "
                f"{first_few(self.examples['removed'])}, and max_removed is {100 * share:g}%. "
                "Nothing was changed. If they have really gone, run once with --force."
            )
        if self.counts["without_templates"] > max(self.rows - self.counts["rejected"] - 1, HANDFUL):
            raise InputError(
                f"{kind}: none of the {self.rows:,} are in a market that has templates. They are "
                f"in markets such as {self.examples['without_templates'][0]}. Nothing was changed. "
                "Give them the same values of `market` as the templates."
            )
        # Old favorites and bookings of templates that no longer exist may well be most of the rows.
        most = self.rows / 2 if kind in ("offerings", "candidates") else self.rows - 1
        if (ignored := self.counts["ignored"]) > max(most, HANDFUL):
            raise InputError(
                f"{kind}: {ignored:,} of {self.rows:,} rows name a template that is unknown or "
                f"retired, such as {first_few(self.examples['ignored'])}. Nothing was changed. "
                "Check that template_id is the same id as in templates, or leave those rows out."
            )
