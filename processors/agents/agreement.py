"""Settings on which all processors of one set of topics must agree."""

from citecore.errors import SettingsError
from citecore.kafka import control
from citecore.kafka.outbox import Outbox
from citecore.kafka.topics import Topics


def agree_on_repair(topics: Topics, repair: bool) -> None:
    """Output would depend on which processor had a work, so the first one decides for all."""
    ours = b"true" if repair else b"false"
    agreed = topics.read_table("control").get(control.REPAIR.encode())
    if agreed is None:
        outbox = Outbox(topics)
        outbox.control(control.REPAIR, ours)
        outbox.flush()
    elif agreed != ours:
        raise SettingsError(
            f"these topics were extracted {'with' if repair else 'without'} --no-repair: use the"
            " same setting, or another --topic-prefix"
        )
