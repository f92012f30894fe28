"""The reports of `verify`, `audit` and `mirror`, as text."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import typer

from bellbeacon.cli.output import print_fields, printable

if TYPE_CHECKING:
    from bellbeacon.auditing.reports import (
        AuditReport,
        AuditSummary,
        ChainReport,
        FeedReport,
        LogReport,
    )

_SHOWN = 20
_SHOWN_DIGITS = 256
_MARKS = {"passed": "passed", "failed": "FAILED", "unchecked": "NOT CHECKED"}


def print_list(title: str, lines: Iterable[str], total: int) -> None:
    shown = list(lines)[-_SHOWN:]
    if shown:
        more = f" ({len(shown)} of {total:,}; see --json)" if total > len(shown) else ""
        typer.echo(f"\n{title}{more}:")
        for line in shown:
            typer.echo(f"  {printable(line)}")


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"\nWarning: {printable(warning)}")


def _witnessed(log: "LogReport") -> str:
    names = (f"{name} at {time}" if time else name for name, time in log.witnesses.items())
    return f"{log.size:,} pulses in {log.origin}, by {', '.join(names) or 'nobody'}"


def print_chain(report: "ChainReport", **more: Any) -> None:
    earlier = report.head_index + 1 - report.pulses_checked
    print_fields(
        {
            "Chain": report.chain,
            "Name": report.name,
            "Head": f"pulse {report.head_index} at {report.head_time}, {report.head_hash}",
            "Checked": f"{report.pulses_checked:,} pulses now, {earlier:,} in earlier runs",
            "Rounds": f"{report.rounds:,}: {report.finished:,} finished, "
            f"{report.aborted:,} aborted, {len(report.open_rounds):,} open",
            "Rotations": report.rotations,
            **({"Witnessed": _witnessed(report.log)} if report.log else {}),
            **more,
        }
    )
    aborts = (f"round {abort.round} at {abort.time}: {abort.reason}" for abort in report.aborts)
    print_list("Aborted rounds", aborts, report.aborted)
    # Newest first, so that a cut list keeps the rounds that have been open longest.
    still_open = (
        f"round {round.round}, {round.visibility}, planned at {round.time}"
        + (", committed" if round.committed else "")
        for round in reversed(report.open_rounds)
    )
    print_list("Open rounds", still_open, len(report.open_rounds))
    repeats = (
        f"{draw.request_id} in round {draw.round}: the {draw.shares} of round {draw.earlier_round}"
        for draw in report.repeated_draws
    )
    print_list("Repeated draws", repeats, len(report.repeated_draws))
    print_warnings(report.warnings)


def print_feed(feed: "FeedReport") -> None:
    print_fields(
        {
            "NIST feed": f"up to pulse {feed.last_chain_index}/{feed.last_pulse_index} at "
            f"{feed.last_time}",
            "Checked": f"{feed.pulses_checked:,} pulses now",
            "Values": f"{feed.values_tied:,} tied to their rounds' results, "
            f"{feed.values_waiting:,} waiting for one",
            "Precommits": f"{feed.precommitments_kept:,} kept, "
            f"{feed.precommitments_broken:,} broken",
            "Gaps": f"{feed.gaps:,}",
        }
    )
    subjects = (f"{name[:16]}  {subject}" for name, subject in feed.certificates.items())
    print_list("Certificates", subjects, len(feed.certificates))
    print_warnings(feed.warnings)


def print_audit(report: "AuditReport") -> None:
    fields = {
        "Chain": report.chain,
        "Round": f"{report.round}: {report.bits:,} bits at error {report.error}",
        "Source": f"{report.source_id} ({report.source_kind})",
    }
    if digits := report.randomness:
        shortened = f"{digits[:64]}... (--json has all {len(digits):,} digits)"
        fields["Randomness"] = shortened if len(digits) > _SHOWN_DIGITS else digits
    print_fields(fields)
    for note in report.notes:
        typer.echo(f"\nNote: {note}")
    typer.echo()
    for step in report.steps:
        typer.echo(f"{_MARKS[step.status]:<11}  {step.name:<10}  {printable(step.detail)}")
    print_warnings(report.warnings)
    verdicts = {
        "passed": "passed",
        "failed": "FAILED: do not use these bits",
        "incomplete": "is INCOMPLETE: some steps could not be checked",
    }
    typer.echo(f"\nThe audit {verdicts[report.verdict]}.")
    print_list("No audit can show", report.assumptions, len(report.assumptions))


def first_cause(report: "AuditReport") -> str:
    """Why an audit did not pass, or an empty string if it did."""
    status = "failed" if report.verdict == "failed" else "unchecked"
    return next((step.detail for step in report.steps if step.status == status), "")


def print_audit_summary(summary: "AuditSummary") -> None:
    skipped = ", ".join(f"{count:,} {reason}" for reason, count in summary.skipped.items())
    print_fields(
        {
            "Chain": summary.chain,
            "Rounds": f"{summary.rounds:,}",
            "Passed": f"{summary.passed:,}, of which {summary.certified:,} certified",
            "Failed": f"{summary.failed:,}",
            "Incomplete": f"{summary.incomplete:,}",
            "Skipped": skipped or "0",
        }
    )
    for verdict, total in (("failed", summary.failed), ("incomplete", summary.incomplete)):
        reports = (report for report in summary.problems if report.verdict == verdict)
        lines = (f"round {report.round}: {first_cause(report)}" for report in reports)
        print_list(f"{verdict.capitalize()} rounds", lines, total)
    print_warnings(summary.warnings)
    if summary.verdict == "passed":
        typer.echo("\nEvery audited round passed.")
    elif summary.verdict == "failed":
        typer.echo("\nThe audit FAILED: do not use the bits of the failed rounds.")
    else:
        why = (
            "some steps could not be checked" if summary.incomplete else "no round has trials here"
        )
        typer.echo(f"\nThe audit is INCOMPLETE: {why}.")
