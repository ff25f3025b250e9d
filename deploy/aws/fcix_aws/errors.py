"""The two ways in which a command stops, and the report that the checks fill."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from botocore.exceptions import ClientError

_DENIED = ("AccessDenied", "AccessDeniedException", "UnauthorizedOperation")


class Refusal(Exception):
    """Faults that were found before anything was changed."""


class Failure(Exception):
    """A step that failed after the work had begun."""


def error_code(error: ClientError) -> str:
    return str(error.response.get("Error", {}).get("Code"))


@dataclass
class Findings:
    """What the checks found. Each text gives a cause and its remedy; only a fault stops us."""

    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def checking(self, subject: str) -> Iterator[None]:
        """Run one check, so that an error from AWS does not hide what the other checks find."""
        try:
            yield
        except ClientError as error:
            if error_code(error) in _DENIED:
                # Keys may have the right to create a cluster and lack the right to ask this.
                self.warnings.append(
                    f"Could not check {subject}, as your keys may not call {error.operation_name}."
                )
            else:
                self.faults.append(f"Could not check {subject}. Try again. AWS said: {error}")

    def refuse_if_faulty(self) -> None:
        if self.faults:
            listed = "".join(f"\n- {fault}" for fault in self.faults)
            raise Refusal(f"Nothing was changed. Mend this, and run the command again:{listed}")
