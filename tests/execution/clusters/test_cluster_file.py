import re
import subprocess

import dask
import pytest

import harness
from harness.execution.clusters.cluster_file import KINDS, choose_cluster
from tests.support import ROOT, run_cli

JOB = "cores: 8, threads: 2, memory: 16GB, walltime: 12:00:00, queue: long, account: a1"


@pytest.fixture
def choose(write):
    def write_and_choose(settings, workers=None):
        write("cluster.yaml", f"default: c\nclusters:\n  c: {{{settings}}}\n")
        return choose_cluster(None, None, workers)

    return write_and_choose


@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        (
            "slurm",
            [
                "#SBATCH -t 12:00:00",
                "#SBATCH -p long",
                "#SBATCH -A a1",
                "#SBATCH --cpus-per-task=8",
                "#SBATCH --mem=15G",
            ],
        ),
        (
            "pbs",
            [
                "#PBS -l walltime=12:00:00",
                "#PBS -q long",
                "#PBS -A a1",
                "#PBS -l select=1:ncpus=8:mem=15GB",
            ],
        ),
        (
            "sge",
            [
                "#$ -l h_rt=12:00:00",
                "#$ -q long",
                "#$ -P a1",
                "#$ -pe smp 8",
                "#$ -l mem_free=1908M",
            ],
        ),
        ("torque", ["#PBS -l nodes=1:ppn=8,mem=15259mb", "#PBS -j oe"]),
        (
            "lsf",
            [
                "#BSUB -o harness-%J.out",
                "#BSUB -W 12:00",
                "#BSUB -q long",
                '#BSUB -P "a1"',
                "#BSUB -n 8",
            ],
        ),
    ],
)
def test_job_script_has_the_directives_of_its_system(choose, kind, directives):
    script = choose(
        f"kind: {kind}, {JOB}, setup: [module load x], python: /my env/py"
    ).preview_job_script()
    assert set(directives) <= set(script.splitlines())
    assert "module load x" in script.splitlines()
    assert "'/my env/py' -m distributed.cli.dask_worker tls://" in script
    assert re.findall(r"--nthreads (\d+)", script)[-1] == "1"
    assert "--nworkers 4" in script
    assert "--dashboard-address 127.0.0.1:0" in script
    assert ("a key made for this launch" in script) == (kind not in ("sge", "lsf"))
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)


def test_job_script_omits_tls_if_off_and_workers_become_jobs(choose):
    chosen = choose(f"kind: slurm, {JOB}, tls: false", workers=9)
    assert "tcp://" in chosen.preview_job_script()
    assert chosen.jobs == 3


@pytest.mark.long
def test_dry_run_prints_the_script_and_writes_nothing(choose, tmp_path):
    choose(f"kind: slurm, {JOB}")
    printed = run_cli("run", "fig7", "--dry-run", cwd=tmp_path).stdout
    assert "fig7: 264 run(s) on 1 instance(s); 0 stored, 264 to run" in printed
    assert "#SBATCH -t 12:00:00" in printed
    assert [path.name for path in tmp_path.iterdir()] == ["cluster.yaml"]


@pytest.mark.parametrize(
    ("written", "seconds"), [("1:30:00", 5400), ("2-00:00:01", 172_801), ("90m", 5400)]
)
def test_walltime_is_parsed_to_seconds(choose, written, seconds):
    assert choose(f"kind: slurm, walltime: {written}").walltime == seconds


@pytest.mark.parametrize("setting", ["time_limit=3600", "exact.time_limit=3600"])
def test_time_limit_that_fits_no_job_is_rejected(choose, setting):
    choose("kind: slurm, walltime: 1h")
    with pytest.raises(harness.InputError, match=r"time_limit 3600 needs a job of.*Raise walltime"):
        harness.run("fig5", overrides=[setting])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("kind: slurn", "Did you mean 'slurm'"),
        ("workers: 2", "needs a kind"),
        ("kind: local, worker: 2", "Did you mean 'workers'"),
        ("kind: local, threads: 9999", "Lower it"),
        ("kind: slurm, walltime: 12:00", "hours:minutes:seconds"),
        ("kind: slurm, walltime: 90", "hours:minutes:seconds"),
        ("kind: slurm, memory: 16", "should have a unit"),
        ('kind: slurm, queue: "a\\nrm x"', "only letters"),
        ("kind: slurm, cores: 2, threads: 4", "more than a job's cores"),
        ("kind: slurm, cores: 48, memory: 4GB", "memory is per job, and leaves 83 MB"),
        ("kind: scheduler", "address is missing"),
        ("kind: scheduler, address: h:1, tls_ca_file: no.pem, tls_cert: no.pem", "no file no.pem"),
    ],
)
def test_invalid_setting_names_its_line(choose, settings, message):
    with pytest.raises(harness.InputError, match=f"cluster.yaml, line 3: .*{message}"):
        choose(settings)


def test_choose_cluster_takes_a_name_an_address_or_the_default(choose):
    assert choose_cluster(None, None, None).kind == "local"
    choose("kind: slurm")
    assert choose_cluster("local", None, 1).workers == 1
    assert choose_cluster("tcp://127.0.0.1:8786", None, None).kind == "scheduler"
    with pytest.raises(harness.InputError, match=r"no cluster 'locl'. Did you mean 'local'"):
        choose_cluster("locl", None, None)


def test_shipped_examples_are_valid_once_uncommented(write):
    text = re.sub(r"(?m)^  # ", "  ", (ROOT / "cluster.yaml").read_text())
    write("cluster.yaml", text.encode())
    assert choose_cluster(None, None, None).kind == "local"  # which checks them all
    assert set(re.findall(r"kind: (\w+)", text)) == set(KINDS)


def test_default_memory_grows_with_the_cores(choose):
    for cores in (1, 2, 32, 48):
        assert choose(f"kind: slurm, cores: {cores}").get_memory_per_run() >= 1.8e9


@pytest.mark.parametrize(
    ("default", "choice", "is_logged"),
    [("", None, True), ("default: local", None, False), ("", "local", False)],
)
def test_choose_cluster_names_the_clusters_that_it_skips(write, capsys, default, choice, is_logged):
    write("cluster.yaml", f"{default}\nclusters: {{hpc: {{kind: slurm}}}}")
    assert choose_cluster(choice, None, None).kind == "local"
    assert ("--cluster hpc" in capsys.readouterr().err) == is_logged


SITE_SETTINGS = {
    "job-cpu": 1,
    "job-mem": "1GB",
    "resource-spec": "select=1:ncpus=1:mem=4GB",
    "ncpus": 1,
    "mem": 10**9,
    "queue": "gpu",
    "account": "other",
    "project": "other",
    "interface": "ib9",
    "log-directory": "dask-logs",
    "job-directives-skip": ["--mem", "-l", "-M"],
    "worker-command": "dask_cuda.cli",
}


@pytest.mark.parametrize("kind", ["slurm", "pbs", "torque", "sge", "lsf"])
def test_job_script_ignores_the_jobqueue_yaml_of_the_site(choose, tmp_path, kind):
    cluster = choose(f"kind: {kind}, cores: 8, memory: 16GB")
    expected = cluster.preview_job_script()
    systems = ("slurm", "pbs", "sge", "lsf")
    site = {f"jobqueue.{s}.{key}": value for s in systems for key, value in SITE_SETTINGS.items()}
    with dask.config.set(site):
        assert cluster.preview_job_script() == expected
        assert dask.config.get("jobqueue.slurm.queue") == "gpu"
    assert not (tmp_path / "dask-logs").exists()


def test_lsf_script_gives_memory_in_the_unit_of_the_site(choose):
    with dask.config.set({"jobqueue.lsf.lsf-units": "mb"}):
        assert "#BSUB -M 16000\n" in choose("kind: lsf, memory: 16GB").preview_job_script()
