import operator
import os

import pytest

from bolo_ros.parallel import Workers


def test_workers_keep_the_order_and_raise_a_tasks_error():
    with Workers(2) as pool:
        while len(set(pool.map(os.getpid, [()] * 2000))) < 2:
            pass
        assert pool.map(operator.neg, [(i,) for i in range(500)]) == [-i for i in range(500)]
        with pytest.raises(ZeroDivisionError):
            pool.map(operator.truediv, [(1, 0)] * 50)
        assert pool.map(abs, [(-3,)] * 4) == [3] * 4
