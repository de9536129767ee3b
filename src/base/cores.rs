//! Keeps two threads that wake each other on different cores.
//!
//! Left alone, Linux often runs such a pair on one core for tens of milliseconds while another stays idle.

use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};

/// Some of the cores that this process may use.
#[derive(Clone, Copy)]
pub struct Cores(CpuSet);

/// Gives the thread its cores back when dropped.
pub struct Confinement(CpuSet);

impl Cores {
    /// Two halves, the first with the calling thread's present core. `None` with only one core.
    pub fn halves() -> Option<[Self; 2]> {
        let (allowed, mut halves) = (sched_getaffinity(None).ok()?, [CpuSet::new(); 2]);
        // Dealt in turn, so that a processor with fast and slow cores gives some of both to each half.
        for (index, core) in (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core)).enumerate() {
            halves[index % 2].set(core);
        }
        if halves[1].is_set(sched_getcpu().min(CpuSet::MAX_CPU - 1)) {
            halves.reverse();
        }
        (allowed.count() > 1).then(|| halves.map(Self))
    }

    /// Keeps the calling thread to these cores. Where that is not allowed, it only runs slower.
    pub fn confine(self) -> Option<Confinement> {
        let before = sched_getaffinity(None).ok()?;
        sched_setaffinity(None, &self.0).ok().map(|()| Confinement(before))
    }
}

impl Drop for Confinement {
    fn drop(&mut self) {
        let _ = sched_setaffinity(None, &self.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_halves_share_no_core_and_the_thread_gets_all_back() {
        let allowed = sched_getaffinity(None).unwrap();
        let Some([ours, theirs]) = Cores::halves() else { return assert_eq!(allowed.count(), 1) };
        for core in 0..CpuSet::MAX_CPU {
            assert_eq!(u8::from(ours.0.is_set(core)) + u8::from(theirs.0.is_set(core)), u8::from(allowed.is_set(core)));
        }
        let confinement = theirs.confine();
        assert_eq!(sched_getaffinity(None).unwrap(), theirs.0);
        drop(confinement);
        assert_eq!(sched_getaffinity(None).unwrap(), allowed);
    }
}
