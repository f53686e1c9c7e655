"""What is said of a fit by latent moderated structural equations."""

from semmed.estimate.description.base import Description


class LMSDescription(Description):
    @property
    def _method(self) -> str:
        return f"{self._maximum_likelihood} with latent moderated structural equations (LMS)"
