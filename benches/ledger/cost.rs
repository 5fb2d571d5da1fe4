//! What a piece of work took. Processor time and memory come from `/proc`, so elsewhere they are zero.

use std::time::Instant;

/// Linux reports processor time in hundredths of a second.
const TICKS_A_SECOND: f64 = 100.0;

#[derive(Clone, Copy, Default)]
pub struct Cost {
    pub events: usize,
    pub seconds: f64,
    /// Processor seconds of tieout, or of the baseline's clients.
    pub own: f64,
    pub postgres: f64,
    pub peak_megabytes: Option<u64>,
}

pub fn print_heading(title: &str) {
    println!("\n## {title}\n");
    println!("| what | events | a second | seconds | own CPU, µs each | PostgreSQL's CPU, µs each | peak MB |");
    println!("|---|--:|--:|--:|--:|--:|--:|");
}

impl Cost {
    pub fn rate(&self) -> f64 {
        self.events as f64 / self.seconds
    }

    pub fn print(self, what: &str) -> Self {
        let Self { events, seconds, own, postgres, peak_megabytes } = self;
        let [own, postgres] = [own, postgres].map(|seconds| seconds * 1e6 / events as f64);
        let peak = peak_megabytes.map(|peak| peak.to_string()).unwrap_or_default();
        println!("| {what} | {events} | {:.0} | {seconds:.1} | {own:.0} | {postgres:.0} | {peak} |", self.rate());
        self
    }
}

/// Whose processor time counts as the work's own.
#[derive(Clone, Copy)]
pub enum Worker {
    Process(u32),
    /// The commands that have been run and waited for.
    Commands,
}

pub struct Meter {
    worker: Worker,
    postmaster: u32,
    started: Instant,
    before: (f64, f64),
}

impl Meter {
    pub fn start(worker: Worker, postmaster: u32) -> Self {
        Self { worker, postmaster, before: used(worker, postmaster), started: Instant::now() }
    }

    pub fn read(&self, events: usize) -> Cost {
        let seconds = self.started.elapsed().as_secs_f64();
        let (own, postgres) = used(self.worker, self.postmaster);
        Cost { events, seconds, own: own - self.before.0, postgres: postgres - self.before.1, peak_megabytes: None }
    }
}

fn used(worker: Worker, postmaster: u32) -> (f64, f64) {
    let own = match worker {
        Worker::Process(pid) => times(pid).0,
        Worker::Commands => times(std::process::id()).1,
    };
    // A backend that ends while it is being counted moves into the postmaster's figure, so that is read again.
    loop {
        let (running, ended) = times(postmaster);
        let children = std::fs::read_to_string(format!("/proc/{postmaster}/task/{postmaster}/children"));
        let backends: f64 =
            children.unwrap_or_default().split_whitespace().flat_map(str::parse).map(|pid| times(pid).0).sum();
        if times(postmaster).1 == ended {
            return (own, running + ended + backends);
        }
    }
}

/// A process's own processor seconds, and those of its children that have ended.
fn times(pid: u32) -> (f64, f64) {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
    let fields = stat.rsplit(')').next().unwrap_or_default().split_whitespace();
    let ticks: Vec<f64> = fields.skip(11).take(4).flat_map(str::parse).collect();
    match ticks[..] {
        [user, system, ended_user, ended_system] => {
            ((user + system) / TICKS_A_SECOND, (ended_user + ended_system) / TICKS_A_SECOND)
        }
        _ => (0.0, 0.0),
    }
}

pub fn peak_megabytes(pid: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? * 1_024 / 1_000_000)
}

pub fn milliseconds(work: impl FnOnce() -> anyhow::Result<()>) -> anyhow::Result<f64> {
    let started = Instant::now();
    work().map(|()| started.elapsed().as_secs_f64() * 1e3)
}

/// The value that this share of the samples do not exceed.
pub fn percentile(mut samples: Vec<f64>, share: f64) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples.get(((samples.len() as f64 * share).ceil() as usize).saturating_sub(1)).copied().unwrap_or(f64::NAN)
}
