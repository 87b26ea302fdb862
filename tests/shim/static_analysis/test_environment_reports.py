import pytest
from IPython.core.compilerop import CachingCompiler
from IPython.core.inputtransformer2 import TransformerManager

from kernel_shim.static_analysis import environment_reports
from kernel_shim.static_analysis.bytecode import facts_of
from kernel_shim.static_analysis.statement import Statement


def is_report(source):
    python = TransformerManager().transform_cell(source)
    code = compile(python, CachingCompiler().cache(python), "exec")
    return environment_reports.is_one(Statement(code, facts_of(code), [facts_of(code)]))


@pytest.mark.parametrize(
    "source",
    [
        "%pip install -q 'a>=1; python_version>\"3\"'",
        "%watermark",
        "print(watermark(packages='numpy'))",
        "!{sys.executable} -m pip install a | tail -1",
        "!cd lib && uv pip install -e .",
        "%%bash\n# tools\napt-get update\nconda install a",
        "subprocess.check_call([sys.executable, '-m', 'pip', 'install', name])",
        "try:\n    import a\nexcept ImportError:\n    print('installing')\n    !pip install a",
    ],
)
def test_a_report(source):
    assert is_report(source)


@pytest.mark.parametrize(
    "source",
    [
        "!pip install a && python train.py",
        "!conda run python train.py",
        "!uv run train.py",
        "!python pip.py",
        "print('pip install a')",
        "if colab:\n    !pip install a\n    print(score)",
    ],
)
def test_a_result(source):
    assert not is_report(source)
