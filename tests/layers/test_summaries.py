import pytest

from wirecarve_layers.dpwsrp import ShareItem, ShareOwner
from wirecarve_layers.pccrd import PCCRDProbeMatches


@pytest.mark.parametrize(
    "layer, field", [(ShareItem, "path"), (ShareOwner, "user_name"), (PCCRDProbeMatches, "xaddrs")]
)
def test_a_name_cannot_steer_the_terminal(layer, field):
    packet = layer(**{field: "\\ö\x1b[2J\x9b\u202e\n".encode()})
    assert r"\ö\x1b[2J\x9b\u202e\n" in packet.summary()
    assert not set("\x1b\x9b\u202e") & set(packet.show(dump=True) + repr(packet))
