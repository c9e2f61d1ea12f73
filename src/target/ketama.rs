//! Consistent hashing, point for point as libmemcached (weighted) and twemproxy do it.

use std::sync::Arc;

use md5::{Digest, Md5};

use super::KeyHash;
use super::spec::{Address, Endpoint};

const POINTS_PER_SERVER: f32 = 160.0;
const POINTS_PER_DIGEST: f32 = 4.0;

struct Member {
    name: String,
    weight: u32,
}

#[derive(Clone)]
pub(crate) struct Ring {
    hash: KeyHash,
    members: Arc<[Member]>,
    /// Each point with its server, in order.
    points: Vec<(u32, u16)>,
}

fn digest_points(bytes: &[u8]) -> [u32; 4] {
    let digest = Md5::digest(bytes);
    std::array::from_fn(|index| u32::from_le_bytes(digest.as_chunks().0[index]))
}

fn ring_name(endpoint: &Endpoint, hash: KeyHash) -> String {
    match (&endpoint.ring_name, &endpoint.address) {
        (Some(name), _) | (None, Address::Tcp { host: name, port: 11211 }) => name.clone(),
        (None, Address::Tcp { host, port }) => format!("{host}:{port}"),
        // Here the two differ, so each hash follows the program whose default it is.
        (None, Address::Unix(path)) if hash == KeyHash::Md5 => format!("{}:0", path.display()),
        (None, Address::Unix(path)) => format!("{}:", path.display()),
    }
}

impl Ring {
    pub(super) fn new(endpoints: &[Endpoint], hash: KeyHash) -> Self {
        let member = |endpoint: &Endpoint| Member { name: ring_name(endpoint, hash), weight: endpoint.weight };
        Self::of_members(endpoints.iter().map(member).collect(), hash, |_| true)
    }

    /// The ring of the servers that are still in, as twemproxy rebuilds it after an ejection. There must be one.
    pub(super) fn of_only(&self, is_in: impl Fn(usize) -> bool) -> Self {
        Self::of_members(Arc::clone(&self.members), self.hash, is_in)
    }

    fn of_members(members: Arc<[Member]>, hash: KeyHash, is_in: impl Fn(usize) -> bool) -> Self {
        let live: Vec<(u16, &Member)> =
            (0..).zip(&*members).filter(|(server, _)| is_in(usize::from(*server))).collect();
        let total_weight: u64 = live.iter().map(|(_, member)| u64::from(member.weight)).sum();
        let mut points = Vec::new();
        for (server, Member { name, weight }) in &live {
            // The originals round in f32, which sometimes costs a server a digest. So must we.
            let share = *weight as f32 / total_weight as f32;
            let digests = share * POINTS_PER_SERVER / POINTS_PER_DIGEST * live.len() as f32;
            for index in 0..(f64::from(digests) + 1e-10) as f32 as u32 {
                points.extend(digest_points(format!("{name}-{index}").as_bytes()).map(|point| (point, *server)));
            }
        }
        points.sort_unstable();
        Self { hash, members, points }
    }

    #[inline]
    pub(super) fn server(&self, key: &[u8]) -> usize {
        let hash = match self.hash {
            KeyHash::Md5 => digest_points(key)[0],
            // Despite its name it keeps 32 bits, and it reads bytes as C's signed char.
            KeyHash::Fnv1a64 => {
                key.iter().fold(0x8422_2325u32, |hash, byte| (hash ^ *byte as i8 as u32).wrapping_mul(0x1b3))
            }
        };
        let at_or_above = self.points.partition_point(|(point, _)| *point < hash);
        self.points.get(at_or_above).unwrap_or(&self.points[0]).1.into()
    }
}
