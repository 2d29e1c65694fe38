import pytest

from pmapd_model.runtime.jit import Kernel


@pytest.fixture(autouse=True, scope="session")
def one_signature_is_checked():
    """In tests, a kernel that is marked so has its types matched all the same."""
    build = Kernel._build

    def checked(self, arguments):
        found, self.__call__ = build(self, arguments), self._dispatch
        kinds = [key for key in self._builds if isinstance(key, str)]
        assert len(kinds) <= 1 or not self.has_one_signature, kinds
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kernel, "_build", checked)
        yield
