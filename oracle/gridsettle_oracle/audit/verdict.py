"""What an audit found, and what it did and did not look at."""

from dataclasses import dataclass

_SHOWN = 20


@dataclass(frozen=True)
class Verdict:
    mismatches: tuple[str, ...]
    extent: str  # how much history there is
    checked: tuple[str, ...]
    not_checked: tuple[str, ...]
    remarks: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        return not self.mismatches

    def shown(self) -> list[str]:
        hidden = len(self.mismatches) - _SHOWN
        return [*self.mismatches[:_SHOWN], *([f"and {hidden:,} more"] if hidden > 0 else [])]

    def sentence(self) -> str:
        if self.passed:
            return f"passed: {self.extent}"
        more = f" (and {len(self.mismatches) - 1:,} more)" if len(self.mismatches) > 1 else ""
        return f"FAILED: {self.mismatches[0]}{more}"

    def text(self) -> str:
        lines = [f"Audit {'passed' if self.passed else 'FAILED'}: {self.extent}", *self.remarks]
        for heading, items in (
            ("Mismatches", self.shown()),
            ("Checked", self.checked),
            ("Not checked", self.not_checked),
        ):
            if items:
                lines += ["", f"{heading}:", *(f"  - {item}" for item in items)]
        return "\n".join(lines)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
