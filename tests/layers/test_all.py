"""What holds for every public layer."""

import pytest
import scapy.all
from scapy.packet import Packet, fuzz, ls

import wirecarve_layers.all as layers

LAYERS = [layer for layer in map(vars(layers).get, layers.__all__) if issubclass(layer, Packet)]


def test_no_name_hides_one_of_scapy_or_of_ours():
    assert len(set(layers.__all__)) == len(layers.__all__)
    assert set(layers.__all__) & set(vars(scapy.all)) == set()


@pytest.mark.parametrize("layer", LAYERS)
def test_it_behaves_as_a_built_in_layer(layer, capsys):
    ls(layer)
    layer().show()
    layer().show2()
    assert "###[" in capsys.readouterr().out
    assert layer().summary()
    assert bytes(layer().copy()) == bytes(layer())
    dissected = layer(bytes(layer()))
    dissected.clear_cache()
    assert bytes(dissected) == bytes(layer())
    assert isinstance(bytes(fuzz(layer())), bytes)
