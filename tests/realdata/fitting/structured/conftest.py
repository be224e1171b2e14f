from pathlib import Path

import pandas as pd
import pytest

CASES = Path(__file__).parents[2] / "cases"


@pytest.fixture
def arrhenius():
    return pd.read_csv(CASES / "arrhenius.csv")


@pytest.fixture
def groups():
    return pd.read_csv(CASES / "groups.csv")


@pytest.fixture
def causes():
    return pd.read_csv(CASES / "causes.csv")


@pytest.fixture
def steps():
    return pd.read_csv(CASES / "steps.csv"), pd.read_csv(CASES / "steps-profile.csv")
