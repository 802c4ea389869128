# Sourced by the scripts beside it. `environment FOLDER EXTRAS` makes a virtual environment in the checkout on
# first use, or when the build, its compiler or the list of modules has changed, and puts it on the PATH.
# PYTHON picks the interpreter.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

environment() {
    local folder=$1 extras=$2 python=${PYTHON:-python3} stamp
    [[ $folder = /* ]] || folder=$root/$folder
    stamp="$root $extras $(cat "$root"/{pyproject.toml,CMakeLists.txt,bffjax/_sampling/kernel/cpp/*} | cksum) $(command -v "${CXX:-c++}" || true)"
    stamp+=" $(find "$root/bffjax" -name '*.py*' -not -name '*.pyc' | sort | cksum)"  # the install lists each module's file
    if [[ $(cat "$folder/installed" 2> /dev/null) != "$stamp" ]]; then
        if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "bffjax needs Python 3.11 or later. Set PYTHON to such an interpreter." >&2
            exit 1
        fi
        echo "Installing bffjax into $folder (once)..." >&2
        "$python" -m venv "$folder"
        "$folder/bin/python" "$root/scripts/requirements.py" "$extras" > "$folder/requirements.txt"
        local install=("$folder/bin/python" -m pip install --quiet --disable-pip-version-check --no-warn-conflicts)
        # The kernel compiles while the requirements install. The tests try its scalar form too.
        BFFJAX_SCALAR=$([[ ,$extras, = *,test,* ]] && echo 1 || echo "${BFFJAX_SCALAR:-}") \
            nice "${install[@]}" --no-deps --editable "$root" >&2 &
        local build=$! status=0
        "${install[@]}" --requirement "$folder/requirements.txt" >&2 || status=$?
        wait $build || status=$?
        ((status == 0)) || exit $status
        echo "$stamp" > "$folder/installed"
    fi
    PATH=$folder/bin:$PATH
}
