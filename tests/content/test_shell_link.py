import re

import pytest

from wirecarve.content.shell_link import read_shell_link
from wirecarve_layers.dpwsrp import ShellPublishing


@pytest.fixture
def link(samples):
    pieces = re.findall(r"<pub:Resource\d*>([^<]*)", (samples / "homegroup/pbsd-get-response.xml").read_text())
    return ShellPublishing.from_pieces(pieces).resource.share_list.owners[0].shares[0].shell_link


def test_a_link_that_windows_made(link):
    facts, problem = read_shell_link(link)
    assert problem == ""
    assert facts["target"].startswith("\\\\GOKMENHSELF\\USERS\\gokmen\\AppData\\")
    assert (facts["size"], facts["created"][:7], facts["machine"]) == (7055, "2011-06", "gokmenhself")


def test_a_cut_link_is_reported_and_gives_no_false_fact(link):
    whole, _ = read_shell_link(link)
    for end in [*range(260), *range(260, len(link) - 120, 37), *range(len(link) - 120, len(link))]:
        facts, problem = read_shell_link(link[:end])
        assert problem, end
        assert facts == {key: whole[key] for key in facts}, end
