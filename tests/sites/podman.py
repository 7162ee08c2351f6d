"""Running the image that `image.sh` builds, under what Apptainer would do to it."""

import subprocess

PODMAN = (
    "podman --runtime runc --cgroup-manager=cgroupfs --events-backend=none run --rm --pull=never "
    "--network=none --read-only --user 54321:54321 --passwd=false --env HOME=/nowhere "
    "--ulimit nofile=1024:1024 --ulimit nproc=1024:1024"
)


def in_image(folder, options, words, statuses=(0,)):
    """From a working folder of the host's, with the host's own broken NumPy on the Python path."""
    (folder / "site").mkdir(exist_ok=True)
    (folder / "site/numpy.py").write_text("raise ImportError('this is the NumPy of the host')")
    folder.chmod(0o777)
    shared = f"--volume={folder}:/mnt", "--workdir=/mnt", "--env=PYTHONPATH=/mnt/site"
    command = [*PODMAN.split(), *shared, *options, "localhost/labrador", *words]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode in statuses, done.stdout + done.stderr
    return done.stdout


def infer_gw150914(real_data, folder, *words, options=(), command="labrador"):
    """The processor seconds that it took."""
    strain = [
        f"--strain={name}=/srv/{name[0]}-{name}_LOSC_4_V2-1126259446-32.hdf5"
        for name in ("H1", "L1")
    ]
    data = f"--volume={real_data / 'strain/GW150914'}:/srv:ro"
    options = [data, "--entrypoint=/bin/bash", *options]
    timed = "-c", f'TIMEFORMAT="%U %S"; {{ time {command} "$@"; }} 2>&1', "bash"
    words = [*timed, "infer", *strain, "--gps=1126259462.4", "--seed=0", *words]
    said = in_image(folder, options, words, (0, 3))  # A caller reads the trust from the result.
    return sum(map(float, said.split()[-2:]))
