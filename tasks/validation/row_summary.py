"""What is noted of rows as they are staged, which spares most files another pass over them."""

import pyarrow as pa

from ...core.arrow import pc
from ...core.sources import Kind
from ..files.cover import OPEN_END
from .profile import Profiler

OWN_IDS = {"exposures": "policy_id", "claims": "claim_id"}


class RowSummary:
    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self.rows = 0
        self.profiler = Profiler(kind)
        self.has_reversals = self.has_open_ends = self.has_blank_ids = False
        self.ids_ascend = kind in OWN_IDS  # so that none stands twice
        self._last_id = ""

    def add(self, batch: pa.RecordBatch) -> None:
        self.rows += len(batch)
        self.profiler.add(batch)
        if self._kind == "exposures":
            self.has_reversals |= (pc.min(batch["exposure"]).as_py() or 0) < 0
            self.has_open_ends |= pc.max(batch["last_day"]).value >= OPEN_END
        if self._kind in OWN_IDS:
            self._add_ids(batch[OWN_IDS[self._kind]])

    def _add_ids(self, ids: pa.Array) -> None:
        self.has_blank_ids |= ids.null_count > 0
        self.ids_ascend = (
            self.ids_ascend
            and not self.has_blank_ids
            and self._last_id < ids[0].as_py()
            and not pc.less(ids[:-1], ids[1:]).false_count
        )
        self._last_id = ids[-1].as_py()
