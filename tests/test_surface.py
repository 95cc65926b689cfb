"""Programs keep working: a line of surface.txt, once released, is never removed."""

from tests import surface


def test_the_surface_is_the_pinned_one():
    assert set(surface.lines()) == set(surface.PIN.read_text().splitlines())


def test_the_references_tables_are_the_codes():
    assert surface.REFERENCE.read_text() == surface.reference(), "run python -m tests.surface"


def test_the_reference_names_every_field_of_a_forecast_and_all_of_the_python_api():
    text = surface.REFERENCE.read_text()
    for line in surface.lines():
        if line.startswith(("message forecast.", "python dyfor.")):
            name = line.rpartition(".")[2]
            assert f"{name}`" in text or f"{name}(" in text, line
    assert all(f"{name}(" in text for name in surface.METHODS[1:])
