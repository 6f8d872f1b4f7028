"""The course of one seed.

1. The services start, and the foundation is sent and settled.
2. The second sink and the readers start, and new versions flow.
3. The faults strike, one step after the other. Every answer is judged as it comes.
4. The flow ends. All must settle, and the result is held against the embedded runner's.
"""

import json
import uuid
from contextlib import ExitStack, closing

from tests.chaos.exports import (
    contrast_of_statements,
    contrast_with_alias_rules,
    contrast_with_embedded,
)
from tests.chaos.flow import Flow
from tests.chaos.input_faults import InputFaults
from tests.chaos.product import Product, last_line
from tests.chaos.readers import Readers
from tests.chaos.records import HUBS, citing
from tests.chaos.repeating import repeating, within
from tests.chaos.report import Report
from tests.chaos.schedule import stages_of
from tests.chaos.supervisor import Supervisor
from tests.chaos.tail import Tail
from tests.chaos.topics import Topics
from tests.chaos.truth import Truth

_SETTLE_SECONDS = 120
_JOIN_SECONDS = 5
"""A service that is younger may be about to start a rebalance."""


def run_seed(seed, steps, broker, checkout, folder, verbose=False):
    """Run `steps` against the code in `checkout`, in the new `folder`. Returns a `Report`."""
    folder.mkdir()
    report = Report(folder / "timeline", verbose)
    prefix = f"chaos-{seed}-{uuid.uuid4().hex[:6]}"
    product = Product(checkout, broker.address, prefix, folder, report)
    with report.guarding("the run"), _Run(seed, broker, product, report) as run:
        is_late = any(step.kind == "late-match" for step in steps)
        run.lay_foundation(is_matching="match" in stages_of(checkout) and not is_late)
        run.strike(steps)
    return report


class _Run(ExitStack):
    def __init__(self, seed, broker, product, report):
        super().__init__()
        self._broker, self._product, self._report = broker, product, report
        self._truth, self._topics = Truth(), Topics(broker, product.prefix)
        self.callback(self._topics.delete)
        self._flow = Flow(seed, product, self._truth)
        self._readers = Readers(seed, product, self._truth, self._flow, report)
        self.enter_context(closing(self._readers))
        self._supervisor = self.enter_context(Supervisor(product, report))
        self.enter_context(repeating(self._supervisor.tend, 0.1, report))

    def lay_foundation(self, is_matching):
        """With one sink, so that no slot is left with a copy from before the foundation."""
        if is_matching:
            self._truth.begin_matching()
        processors = ("extract", "validate", *["match"] * is_matching)
        for stage in ("sink", *processors * 2):
            self._supervisor.add_replica(stage)
        last = f"{self._product.prefix}.{'match-changelog' if is_matching else 'works'}"
        assert within(_SETTLE_SECONDS, lambda: last in self._topics.names()), "no topics were made"
        if self._product.has_relations:
            self._turn_relations_on()
        self._flow.lay_foundation()
        assert within(_SETTLE_SECONDS, self._readers.is_settled, 1), "the foundation did not settle"
        self._truth.foundation = self._truth.settled
        self._report.event("the foundation is settled")

    def _turn_relations_on(self):
        (first,) = self._flow.write(lambda _: [citing(HUBS[0])])
        command = ["replay", "-", "--relations", *self._product.kafka_flags]
        done = self._product.run(*command, piped=json.dumps(first.json).encode())
        assert done.returncode == 0, last_line(done.stderr)

    def strike(self, steps):
        readers, report = self._readers, self._report
        uncompacted = self._topics.first_citation_offsets()
        tail = self.enter_context(Tail(self._product, self._truth, report))
        readers.start_servers(self._supervisor)
        self._supervisor.add_replica("sink")
        faults = InputFaults(
            broker=self._broker,
            product=self._product,
            topics=self._topics,
            supervisor=self._supervisor,
            flow=self._flow,
            readers=readers,
            tail=tail,
            truth=self._truth,
            report=report,
        )
        with ExitStack() as asking:
            for ask, rest_seconds in [
                (readers.ask_citers, 0.2),
                (readers.ask_overview, 1),
                (readers.ask_lookup, 2),
                (readers.ask_fresh_file, 2),
                (readers.ask_status, 3),
                (readers.ask_export, 4),
            ]:
                asking.enter_context(repeating(ask, rest_seconds, report))
            with repeating(self._flow.trickle, 0.2, report):
                for step in steps:
                    faults.apply(step)
            report.event("the faults and the flow have ended")
            export = within(_SETTLE_SECONDS, self._final_export, 1)
        if export:
            self._check_final(export.folder)
            tail.check(export.folder)
        else:
            detail = f"no export without a warning in {_SETTLE_SECONDS} s: {readers.ask_status()}"
            report.fail("it did not settle", detail)
        self._check_exports_at_rest(export)
        readers.require_fair_share()
        if any(step.kind == "compact" for step in steps):
            has_run = self._topics.first_citation_offsets() != uncompacted
            report.note(f"compaction has {'' if has_run else 'NOT '}removed citation events")
        for name in self._supervisor.running():
            self._supervisor.dismiss(name)
        within(_SETTLE_SECONDS, self._supervisor.is_steady)

    def _final_export(self):
        export = self._supervisor.is_steady(_JOIN_SECONDS) and self._readers.export_if_settled()
        return export if export and not export.warning else None

    def _check_final(self, folder):
        product, fresh = self._product, self._readers.fresh_file
        command = ["verify", *product.kafka_flags, "--state", product.sinks]
        verified = product.run(*command, wait_seconds=60)
        if verified.returncode:
            said = last_line(verified.stderr) or last_line(verified.stdout)
            self._report.fail("verify", f"exit {verified.returncode}: {said}")
        final = (folder / fresh.name).read_bytes()
        if not within(20, lambda: fresh.exists() and fresh.read_bytes() == final):
            self._report.fail("export --every fell behind", f"its file is not {folder.name}'s")

    def _check_exports_at_rest(self, final):
        for moment, export in self._readers.exports_at_rest:
            if export.warning:
                continue
            records = self._truth.records[:moment]
            folder, _, is_matching = export
            which = "the final export" if export is final else "an export after `settled`"
            if difference := contrast_with_embedded(self._product, records, folder, is_matching):
                detail = f"{folder.name}, {difference}"
                self._report.fail(f"{which} is not the embedded runner's", detail)
            is_last = export is final and self._product.has_relations
            if is_last and (odd := contrast_of_statements(self._product, records, is_matching)):
                self._report.fail("versions or notices are not the embedded runner's", odd)
            if difference := contrast_with_alias_rules(records, folder):
                detail = f"{folder.name}, {difference}"
                self._report.fail(f"{which} breaks the rules of aliases", detail)
