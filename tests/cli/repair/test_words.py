"""Names, and what counts as a mention in the text. Neither takes a kernel."""

import pytest

from flowbook_cli.inputs.notebooks import SavedCell
from flowbook_cli.repair import naming
from flowbook_cli.repair.naming import NamingHints
from flowbook_cli.repair.prose import Prose


@pytest.mark.parametrize(
    ("statement", "name"),
    [
        ("df = df[df.a > 0].copy()", "df_filtered"),
        ("df = scaler.fit_transform(df)", "df_scaled"),
        ("df = OneHotEncoder().fit_transform(df)", "df_encoded"),
        ("df = add_date_features(df)", "df_with_date_features"),
        ("df = clean_names(df)", "df_cleaned"),
        ("df = df.drop(columns='Ticket No')", "df_without_ticket_no"),
        ("df['totalCost'] = 1", "df_with_total_cost"),
        ("df['a'] = df['a'].fillna(0)", "df_filled"),
        ("df.norm = 1", "df_with_norm"),
        ("df = df.to(device)", "df_on_device"),
    ],
)
def test_a_step_names_its_result(statement, name):
    step = NamingHints([statement], types={"scaler": "sklearn.StandardScaler"}, is_fresh=False)
    assert naming.suggestions("df", [NamingHints(["df = 1"]), step], 1)[0] == name


@pytest.mark.parametrize(
    ("first", "second", "name"),
    [
        (
            NamingHints(["data = read('a.csv')"]),
            NamingHints(["data = read('in/Sales.csv.gz')"]),
            "sales_data",
        ),
        (
            NamingHints(["data = SVC()"]),
            NamingHints(["data = RandomForestClassifier()"]),
            "random_forest_data",
        ),
        (
            NamingHints(["data = 1"], heading="Heat"),
            NamingHints(["data = 2"], heading="2. The Burgers equation"),
            "data_burgers_equation",
        ),
        (NamingHints(["data = F(n=1)"]), NamingHints(["data = F(n=1, unit='m')"]), "data_unit"),
        (NamingHints(["data = 1"]), NamingHints(["data = 2  # thick oil"]), "data_thick_oil"),
        (NamingHints(["data = 1"]), NamingHints(["data = 2"]), None),
    ],
)
def test_a_fresh_value_is_named_for_what_sets_it_apart(first, second, name):
    assert next(iter(naming.suggestions("data", [first, second], 1)), None) == name


@pytest.mark.parametrize(
    ("text", "word", "is_mention"),
    [
        ("call `model.fit`", "model", True),
        ("<code>model</code>", "model", True),
        ("we fit a model", "model", False),
        ("then df and X_train", "df", True),
        ("then df and X_train", "X_train", True),
        ("where $x_t$ is [this](http://a.b/x_t)", "x_t", False),
    ],
)
def test_only_a_name_that_reads_as_code_is_a_mention(text, word, is_mention):
    cells = [
        SavedCell("t", 1, "markdown", text),
        *(SavedCell(str(n), n, "code", "1") for n in range(2, 6)),
    ]
    assert [bool(Prose(cells).mentioning(cell, word)) for cell in "25"] == [is_mention, False]
