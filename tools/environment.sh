# Sourced by `demo` and `test`: a virtual environment in .venv, with this checkout installed in it.
install_checkout() {
    cd "$(dirname "$0")/.."
    [ -x .venv/bin/python ] || "${PYTHON:-python3}" -m venv .venv
    .venv/bin/python -m pip install --quiet --disable-pip-version-check --editable "$1"
}
