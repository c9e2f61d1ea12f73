//! Processes with the variables that launchers give them, at a real rendezvous. `scripts/check-slurm` runs real ones.

use crate::support::*;

const BATCH: &str = "ENVIRONMENT=BATCH SLURM_JOB_ID=7 SLURM_PROCID=0 SLURM_NTASKS=8";

fn step(id: u64, task: u64, tasks: u64) -> String {
    format!("{BATCH} SLURM_STEP_ID={id} SLURM_PROCID={task} SLURM_STEP_NUM_TASKS={tasks}")
}

fn open_mpi_5(job: u64, rank: u64) -> String {
    format!("OMPI_COMM_WORLD_RANK={rank} OMPI_COMM_WORLD_SIZE=2 PMIX_NAMESPACE=prterun-node1-{job}@1")
}

/// `variables` are `NAME=value` words, of which later ones win. Those of the tests' own launcher are left out.
fn start_with(variables: &str, arguments: &str) -> Running {
    let pairs = variables.split_whitespace().map(|word| word.split_once('=').unwrap());
    start(command(arguments).env_clear().envs(pairs))
}

/// Runs two jobs of two processes at once, against one server and through one rendezvous.
fn two_jobs_meet_apart(launcher: &str, variables: impl Fn(u64, u64) -> String) {
    let server = Server::redis("");
    let board = Server::redis("");
    let start_rank = |job: u64, rank: u64| {
        let arguments = format!(
            "run {} --keys 100 --mix get -c 1 -n {} --rendezvous {} --rendezvous-timeout 20s --json -",
            server.url,
            job * 100,
            board.url
        );
        start_with(&variables(job, rank), &arguments)
    };

    // Both jobs must hold a place for shard 0 at once, or they could share a name and take turns.
    let hosts = [1, 2].map(|job| (job, start_rank(job, 0)));
    wait_until("each job has its own shard 0", || {
        board.keys().iter().filter(|key| key.ends_with(":member:0")).count() == 2
    });
    let guests = [1, 2].map(|job| start_rank(job, 1));

    for (job, host) in hosts {
        let result = host.finish().exits(0).says(&format!("2 of 2 merged, from {launcher}")).result();
        assert_eq!(result.count("requests.ok"), job * 100);
    }
    for guest in guests {
        assert_eq!(guest.finish().exits(0).stdout, "");
    }
    assert_eq!(server.counter("get_hits") + server.counter("get_misses"), 300);
}

#[test]
fn open_mpi_5_ranks_inside_and_outside_a_slurm_step_meet() {
    two_jobs_meet_apart("Open MPI", |job, rank| {
        let slurm = if rank == 0 { BATCH.into() } else { step(job, 0, 1) };
        format!("{slurm} {}", open_mpi_5(job, rank))
    });
}

#[test]
fn open_mpi_5_ranks_in_pods_of_different_names_meet() {
    two_jobs_meet_apart("Open MPI", |job, rank| {
        let pod = if rank == 0 { "launcher-0" } else { "worker-0" };
        format!("HOSTNAME={pod} JOB_COMPLETION_INDEX=0 {}", open_mpi_5(job, rank))
    });
}

#[test]
fn intel_mpi_ranks_in_different_slurm_steps_meet() {
    two_jobs_meet_apart("PMI", |job, rank| {
        format!("{} PMI_RANK={rank} PMI_SIZE=2 I_MPI_HYDRA_UUID=1c53-{job}", step(job * 2 + rank, 0, 1))
    });
}

#[test]
fn two_steps_of_one_allocation_stay_apart() {
    // The shell that starts them is itself a step, with PMIx.
    two_jobs_meet_apart("Slurm", |job, rank| format!("PMIX_NAMESPACE=slurm.pmix.7.0 {}", step(job, rank, 2)));
}

#[test]
fn two_indexed_jobs_stay_apart() {
    two_jobs_meet_apart("Kubernetes", |job, rank| {
        format!("HOSTNAME=load-{job}-{rank} JOB_COMPLETION_INDEX={rank} SKEWER_SHARDS=2")
    });
}

#[test]
fn a_rank_without_a_count_does_not_send_the_whole_load() {
    start_with("PMI_ID=1 PMI_PORT=node1:4001", "run local:builtin -n 100").finish().exits(2).says("set SKEWER_SHARDS");
}
