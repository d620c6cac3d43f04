"""Random sequences of steps across features, checked against a small model after each step."""

from contextlib import contextmanager

from tests.fuzz.promises.machine import Promises, Search
from tests.fuzz.promises.sharing_machine import PromisesWithSharing
from tests.fuzz.scale import scaled
from tests.support.release import TODAY, installed

FAULTS_OF_THE_FIRST_RELEASE = {
    "1: a retry was answered without a record",
    "3: a permit went over a limit",
    "4: an erasure took another's event, by a coincidence of text",
    "4: erasing one person hid who else acted",
    "4: someone erased the record of what they did",
    "5: an approval was redeemed with another owner_id",
    "5: someone reviewed their own request",
    "5: two different requests share one approval",
    "a secret was shown to a reader",
}


@contextmanager
def searching(code, cluster, until=None):
    database = cluster.new_database()
    starting = [code.server(**database.hardened) for _ in range(2)]
    with starting[0] as one, starting[1] as other:
        yield Search([one, other], database, until)


def test_every_promise_is_kept(cluster, tally):
    with searching(TODAY, cluster) as search:
        search.run(PromisesWithSharing, 10)
    tally.update({f"steps of the state machine: {name}": n for name, n in search.steps.items()})
    tally.update({f"met by the state machine: {name}": n for name, n in search.met.items()})


def test_the_machine_finds_faults_of_the_first_release(cluster, tally):
    """This shows that the checks can fail. No step is told which faults to look for."""
    wanted = min(max(3, scaled(3)), len(FAULTS_OF_THE_FIRST_RELEASE))

    def has_enough(found):
        return len(FAULTS_OF_THE_FIRST_RELEASE & found.keys()) >= wanted

    with installed("0.1.0") as release, searching(release, cluster, has_enough) as search:
        search.run(Promises, 15)
    tally.update({f"steps to find in 0.1.0: {fault}": n for fault, n in search.found.items()})
    assert len(FAULTS_OF_THE_FIRST_RELEASE & search.found.keys()) >= 3, search.found
