//! SNS over a bad network: deliveries that come late, in pieces, or not to their end.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, RwLock};
use std::time::Duration;

use fastrand::Rng;

const SENDERS: usize = 6;

/// A signed envelope.
#[derive(Clone)]
pub struct Message {
    pub id: String,
    pub body: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    Stored,
    Repeat,
    Unavailable,
    NoAnswer,
    CutInMidRequest,
    CutBeforeTheAnswer,
}

#[derive(Default)]
pub struct Sender {
    /// A server's address is taken out before it is killed, since the port is then anyone's.
    pub addresses: [RwLock<Option<String>>; 2],
    pub outcomes: Mutex<Vec<(Message, Outcome)>>,
}

impl Sender {
    /// Tries each message once, several at a time. Without `is_rough`, the network is sound.
    pub fn send(&self, messages: &[Message], seed: u64, is_rough: bool) {
        let next = AtomicUsize::new(0);
        let work = || {
            loop {
                let number = next.fetch_add(1, SeqCst);
                let Some(message) = messages.get(number) else { break };
                let mut rng = Rng::with_seed(seed.wrapping_add(number as u64));
                let outcome = self.post(&message.body, &mut rng, is_rough).unwrap_or(Outcome::NoAnswer);
                self.outcomes.lock().unwrap().push((message.clone(), outcome));
            }
        };
        std::thread::scope(|scope| (0..SENDERS).for_each(|_| drop(scope.spawn(work))));
    }

    pub fn tried(&self) -> usize {
        self.outcomes.lock().unwrap().len()
    }

    fn post(&self, body: &str, rng: &mut Rng, is_rough: bool) -> Option<Outcome> {
        let head = "POST /webhooks/circle HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\ncontent-length:";
        let request = format!("{head} {}\r\n\r\n{body}", body.len());
        let (first, rest) = request.as_bytes().split_at(rng.usize(1..request.len()));
        let (server, luck) = (rng.usize(0..2), if is_rough { rng.u8(0..12) } else { u8::MAX });
        let mut pause = || std::thread::sleep(Duration::from_micros(if is_rough { rng.u64(0..15_000) } else { 0 }));
        pause();
        let mut stream = TcpStream::connect(self.addresses[server].read().unwrap().as_ref()?).ok()?;
        stream.set_nodelay(true).ok()?;
        stream.set_read_timeout(Some(Duration::from_secs(60))).ok()?;
        stream.write_all(first).ok()?;
        pause();
        if luck == 0 {
            return Some(Outcome::CutInMidRequest);
        }
        stream.write_all(rest).ok()?;
        if luck == 1 {
            pause();
            return Some(Outcome::CutBeforeTheAnswer);
        }
        let mut answer = String::new();
        stream.read_to_string(&mut answer).ok()?;
        let (head, text) = answer.split_once("\r\n\r\n")?;
        Some(match (head.split(' ').nth(1)?, text.split_once(':')?.0) {
            ("200", "stored") => Outcome::Stored,
            ("200", "repeat") => Outcome::Repeat,
            ("503", _) => Outcome::Unavailable,
            _ => panic!("an authentic message got {answer}"),
        })
    }
}
