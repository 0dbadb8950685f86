"""This machine gets the bits that x86-64 and ARM got. `bits.py` prints them."""

import pytest
from bits import GROUPS, digest

DIGESTS = {
    "complete": "731ee6b992ca",
    "incomplete": "1604beaf5c84",
    "optimal": "ad9b4da593cb",
    "batches": "7ba2dc5a93f3",
    "refined": "66b1f1056277",
    "many": "09434ff43f61",
    "optima": "f2cd5d621205",
    "euclidean": "04862c5df64f",
    "manhattan": "9f6758d90154",
    "cosine": "59430490f7f1",
    "sizes": "8130f0320f48",
    "loads": "bcde8fe5160a",
}


@pytest.mark.parametrize(("group", "name"), [(group, name) for group, fits in GROUPS.items() for name in fits])
def test_the_bits_of_other_machines(group, name):
    assert digest(GROUPS[group][name]()) == DIGESTS[group]
