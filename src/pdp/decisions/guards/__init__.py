"""The guards that run after the rules. They may read the database, which the engine cannot.

To add a guard, write a class with the two methods of `Guard` in a new file here, and add it to the
list in `Pipeline.__init__`. Guards that need only the policy are in `pdp.engine.guards`.
"""

from typing import Protocol

from pdp.decisions.evaluation import Evaluation


class Guard(Protocol):
    def applies(self, evaluation: Evaluation) -> bool:
        """Whether `check` has anything to do, given what the earlier guards have done.

        Every decision calls this, perhaps twice. So it must be quick, and do no I/O.

        To skip what is denied already, test `outcome is Outcome.BLOCK`, not `effect`. A request
        that redeems an approval has the effect `deny` until the approval guard makes it a permit.
        """

    async def check(self, evaluation: Evaluation) -> None:
        """Refuses the evaluation, or adds notes and obligations to it.

        It must write nothing: explanations and searches run the guards too, and a change of policy
        makes the pipeline run them again. What a permit spends is taken by the ledger.
        """
