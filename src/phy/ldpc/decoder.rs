//! Layered offset min-sum decoding on 8-bit soft values, and its portable layer update.
//!
//! Each bit has a belief `L`, and each check remembers the message `r` that it last sent each of its bits.
//! One layer of checks after another does this:
//!
//! ```text
//! q[i] = L[i] - r[i]
//! r[i] = (product of the signs of q[j]) max(min |q[j]| - offset, 0)      over the check's other bits j
//! L[i] = q[i] + r[i]
//! ```

use super::min_sum::{Beliefs, MESSAGE_LIMIT, Messages, OFFSET};
use super::{CODEWORD_BITS, COLUMNS, CodeRate, Edge, Graph, LIFT, PADDED, double, rotated, store};
use crate::dsp::simd::{Isa, kernel};

/// A soft bit: the log-likelihood ratio in quarters of a nat, positive for 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Llr(pub i8);

impl Llr {
    pub const STEPS_PER_NAT: f32 = 4.0;
    /// The most that the channel may claim, so that the checks can overrule a confident mistake.
    pub const CHANNEL_LIMIT: i8 = 31;
    /// A bit that is 0 by construction.
    pub const KNOWN_ZERO: Self = Self(i8::MAX);

    pub fn from_nats(nats: f32) -> Self {
        Self(((nats * Self::STEPS_PER_NAT).round() as i8).clamp(-Self::CHANNEL_LIMIT, Self::CHANNEL_LIMIT))
    }

    pub fn is_one(self) -> bool {
        self.0 < 0
    }
}

/// The most nonzero blocks in any of the codes' matrices.
const MAX_EDGES: usize = 88;
/// Passes over all layers before a codeword is given up, which bounds what a lost frame costs.
const MAX_ITERATIONS: usize = 40;

/// A decoder and its scratch space.
pub struct LdpcDecoder {
    isa: Isa,
    state: Box<State>,
}

#[repr(C, align(32))]
struct State {
    beliefs: Beliefs,
    messages: [Messages; MAX_EDGES],
}

impl LdpcDecoder {
    pub fn new(isa: Isa) -> Self {
        let state = State { beliefs: [[0; 2 * PADDED]; COLUMNS], messages: [[0; PADDED]; MAX_EDGES] };
        Self { isa, state: Box::new(state) }
    }

    /// Corrects the information bits of `codeword` in place. Returns whether every check holds.
    pub fn decode(&mut self, rate: CodeRate, codeword: &mut [Llr; CODEWORD_BITS]) -> bool {
        let graph = rate.graph();
        let State { beliefs, messages } = &mut *self.state;
        let (blocks, _) = codeword.as_chunks_mut::<LIFT>();
        load(self.isa, blocks, beliefs);
        if checks_hold(self.isa, graph, beliefs, false) {
            return true;
        }
        for (belief, rest) in beliefs.iter_mut().zip(graph.rest) {
            store(&{ *rotated(belief, rest as u8) }, belief);
        }
        messages.fill([0; PADDED]);
        let converged = (0..MAX_ITERATIONS).any(|_| {
            let mut first_edge = 0;
            for layer in &graph.layers {
                update(self.isa, layer, beliefs, &mut messages[first_edge..]);
                first_edge += layer.len();
            }
            checks_hold(self.isa, graph, beliefs, true)
        });
        for ((block, belief), rest) in blocks.iter_mut().zip(&*beliefs).zip(graph.rest) {
            block
                .iter_mut()
                .zip(&belief[LIFT - rest..][..LIFT])
                .for_each(|(llr, &belief)| *llr = Llr(belief));
        }
        converged
    }
}

kernel! {
    fn load(blocks: &[[Llr; LIFT]], beliefs: &mut Beliefs) {
        for (block, belief) in blocks.iter().zip(beliefs) {
            double(block, |llr| llr.0, belief);
        }
    }
}

kernel! {
    /// `at_rest` says whether the columns are rotated as an iteration leaves them, or not at all.
    fn checks_hold(graph: &Graph, beliefs: &Beliefs, at_rest: bool) -> bool {
        for layer in &graph.layers {
            let mut parity = [0; PADDED];
            for edge in layer {
                let rotation = if at_rest { edge.from_rest } else { edge.shift };
                for (sum, belief) in parity.iter_mut().zip(rotated(&beliefs[usize::from(edge.column)], rotation)) {
                    *sum ^= belief;
                }
            }
            if parity.iter().fold(0, |any, sum| any | sum) < 0 {
                return false;
            }
        }
        true
    }
}

fn update(isa: Isa, layer: &[Edge], beliefs: &mut Beliefs, messages: &mut [Messages]) {
    #[cfg(target_arch = "x86_64")]
    if isa.is_avx2() {
        // SAFETY: an `Isa` says AVX2 only after it was detected.
        return unsafe { super::avx2::update(layer, beliefs, messages) };
    }
    let _ = isa;
    update_portable(layer, beliefs, messages);
}

/// One layer's 81 checks, each telling every bit what the check's other bits make of it.
fn update_portable(layer: &[Edge], beliefs: &mut Beliefs, messages: &mut [Messages]) {
    let (mut least, mut second, mut parity) = ([u8::MAX; PADDED], [u8::MAX; PADDED], [0i8; PADDED]);
    // Between the two passes, `q` is kept in the place of `r`.
    for (edge, incoming) in layer.iter().zip(&mut *messages) {
        let belief = rotated(&beliefs[usize::from(edge.column)], edge.step);
        for check in 0..PADDED {
            incoming[check] = belief[check].saturating_sub(incoming[check]);
            let size = incoming[check].unsigned_abs();
            second[check] = second[check].min(size.max(least[check]));
            least[check] = least[check].min(size);
            parity[check] ^= incoming[check];
        }
    }
    for (edge, message) in layer.iter().zip(messages) {
        let mut incoming = *message;
        for check in 0..PADDED {
            let others =
                if incoming[check].unsigned_abs() == least[check] { second[check] } else { least[check] };
            let size = others.saturating_sub(OFFSET).min(MESSAGE_LIMIT) as i8;
            message[check] = if parity[check] ^ incoming[check] < 0 { size.wrapping_neg() } else { size };
            incoming[check] = incoming[check].saturating_add(message[check]);
        }
        store(&incoming, &mut beliefs[usize::from(edge.column)]);
    }
}
