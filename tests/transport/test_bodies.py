import tracemalloc

from wirecarve.model.options import KIB, MIB
from wirecarve.store.folder import Store
from wirecarve.transport.bodies import BodyBuilder


def test_bodies_under_way_share_a_bound_on_memory():
    with Store() as store:
        tracemalloc.start()
        builders = [BodyBuilder(store) for _ in range(120)]
        for number, builder in enumerate(builders):
            builder.append(bytes([number]) * 600 * KIB)
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        assert held < 40 * MIB
        assert all(builder.finish().read() == bytes([number]) * 600 * KIB for number, builder in enumerate(builders))
