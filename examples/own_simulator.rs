//! Feeds skewer's request stream to a simulator of your own: here, a cache that forgets everything when full.

use std::collections::HashSet;

use skewer::Workload;
use skewer::units::Count;

fn main() -> skewer::Result<()> {
    let mut workload = Workload::load("ycsb-b")?;
    workload.walk = Some(0.0625);
    workload.requests = Some(Count(1_000_000));

    let mut requests = workload.requests()?;
    let mut cache = HashSet::new();
    let mut used_bytes = 0;
    let mut reads = 0;
    let mut hits = 0;
    while let Some(request) = requests.next() {
        let was_cached = !cache.insert((request.space, request.key));
        if request.op.is_read() {
            reads += 1;
            hits += u32::from(was_cached);
        }
        if !was_cached {
            used_bytes += requests.key_size(&request) + requests.value_size(&request);
        }
        if used_bytes > 10 << 20 {
            cache = HashSet::new();
            used_bytes = 0;
        }
    }
    println!("seed {}: hit ratio {:.4}", requests.seed(), f64::from(hits) / f64::from(reads));
    Ok(())
}
