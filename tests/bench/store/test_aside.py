import contextlib
import os
import signal
from functools import partial

import pytest

from bench.campaign.planning import plan_campaign
from bench.store.aside import Aside
from bench.store.runs import seal
from config.errors import InputError


def test_work_is_done_in_another_process_or_here_if_that_dies(tmp_path):
    (tmp_path / "000-aging.journal").write_bytes(b"nonsense")
    plan = plan_campaign("quick-check", None)
    with contextlib.closing(Aside()) as aside:
        other = aside.run(os.getpid)
        assert other != os.getpid()
        assert aside.run(plan.model_copy) == plan
        with pytest.raises(InputError, match="its header cannot be read"):
            aside.run(partial(seal, tmp_path / "000-aging.journal"))
        os.kill(other, signal.SIGTERM)
        assert aside.run(partial(sum, [1, 2])) == 3
