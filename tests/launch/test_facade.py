"""`import flexpact`, as the build installed it."""

import ast
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import flexpact

PACKAGES = ["launch", "lse_node", "customer_node", "protocol"]


def run(script, source):
    script.write_text(source)
    command = [sys.executable, script.name]
    return subprocess.run(command, cwd=script.parent, capture_output=True, text=True, check=False)


def declared(module):
    """The names that a type checker finds in the source. `a.*` stands for a star import."""
    for node in ast.walk(ast.parse(Path(module.__file__).read_text())):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield f"{node.module}.*" if alias.name == "*" else alias.asname or alias.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.ClassDef | ast.FunctionDef):
            yield node.name


def test_it_has_exactly_the_packages_names():
    owners = [(name, module) for module in map(import_module, PACKAGES) for name in module.__all__]
    assert flexpact.__all__ == dir(flexpact) == sorted({name for name, _ in owners})
    assert all(getattr(flexpact, name) is getattr(module, name) for name, module in owners)
    assert not hasattr(flexpact, "simulat")


@pytest.mark.parametrize("package", PACKAGES)
def test_every_name_is_typed(package):
    module = import_module(package)
    assert f"{package}.*" in declared(flexpact)
    assert set(module.__all__) - set(declared(module)) == set()
    assert all(Path(each.__file__).with_name("py.typed").exists() for each in (flexpact, module))


def test_a_new_name_needs_no_reinstall(monkeypatch):
    protocol = import_module("protocol")
    monkeypatch.setattr(protocol, "__all__", [*protocol.__all__, "added"])
    monkeypatch.setattr(protocol, "added", 7, raising=False)
    assert flexpact.added == 7
    assert "added" in flexpact.__all__


def test_a_customers_names_load_no_large_library(tmp_path):
    done = run(
        tmp_path / "script.py",
        "import sys\nfrom flexpact import InputError, PowerCost, operate\n"
        "print(sys.modules.keys() & {'cvxpy', 'lse_node', 'pandas', 'rich', 'scipy'})",
    )
    assert done.stdout == "set()\n"
    assert done.stderr == ""


@pytest.mark.parametrize("script", ["script.py", "launch.py"])
def test_a_users_files_of_the_same_names_are_not_run(tmp_path, script):
    for package in PACKAGES:
        (tmp_path / f"{package}.py").write_text("raise SystemExit('the wrong file was run')")
    done = run(
        tmp_path / script,
        "import flexpact\ncase = flexpact.example(customers=2, slots=40)\n"
        "print(flexpact.simulate(case, in_process=True, compare=False).status)",
    )
    assert done.stdout == "converged\n"
    assert done.stderr == ""


def test_a_users_module_that_took_a_packages_name_is_named(tmp_path):
    (tmp_path / "protocol.py").touch()
    done = run(tmp_path / "script.py", "import flexpact, protocol\nflexpact.PowerCost")
    assert "protocol.py was imported as 'protocol'" in done.stderr
