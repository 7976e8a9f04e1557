import pytest
from azure_client import AzureClient


@pytest.fixture
def azure(broker):
    """A client of the `broker`'s management and REST APIs."""
    return AzureClient(broker)
