//! The decoder's layer update on AVX2: 32 checks an instruction, equal bit for bit to the portable one.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::min_sum::{Beliefs, MESSAGE_LIMIT, Messages, OFFSET};
use super::{Edge, PADDED, rotated, store};

const VECTORS: usize = PADDED / 32;
type Block = [__m256i; VECTORS];

#[target_feature(enable = "avx2")]
pub(super) fn update(layer: &[Edge], beliefs: &mut Beliefs, messages: &mut [Messages]) {
    let mut least = [_mm256_set1_epi8(-1); VECTORS];
    let mut second = least;
    let mut parity = [_mm256_setzero_si256(); VECTORS];
    for (edge, message) in layer.iter().zip(&mut *messages) {
        let belief: Block = cast(*rotated(&beliefs[usize::from(edge.column)], edge.step));
        let mut incoming: Block = cast(*message);
        for v in 0..VECTORS {
            incoming[v] = _mm256_subs_epi8(belief[v], incoming[v]);
            let size = _mm256_abs_epi8(incoming[v]);
            second[v] = _mm256_min_epu8(second[v], _mm256_max_epu8(size, least[v]));
            least[v] = _mm256_min_epu8(least[v], size);
            parity[v] = _mm256_xor_si256(parity[v], incoming[v]);
        }
        *message = cast(incoming);
    }
    let (offset, limit) = (_mm256_set1_epi8(OFFSET as i8), _mm256_set1_epi8(MESSAGE_LIMIT as i8));
    let (mut to_others, mut to_least) = (least, second);
    for v in 0..VECTORS {
        to_others[v] = _mm256_min_epu8(_mm256_subs_epu8(least[v], offset), limit);
        to_least[v] = _mm256_min_epu8(_mm256_subs_epu8(second[v], offset), limit);
    }
    for (edge, message) in layer.iter().zip(messages) {
        let incoming: Block = cast(*message);
        let (mut outgoing, mut updated) = (incoming, incoming);
        for v in 0..VECTORS {
            let is_least = _mm256_cmpeq_epi8(_mm256_abs_epi8(incoming[v]), least[v]);
            let size = _mm256_blendv_epi8(to_others[v], to_least[v], is_least);
            // The low bit is set because `sign` would zero the message where its selector is 0.
            let selector = _mm256_or_si256(_mm256_xor_si256(parity[v], incoming[v]), _mm256_set1_epi8(1));
            outgoing[v] = _mm256_sign_epi8(size, selector);
            updated[v] = _mm256_adds_epi8(incoming[v], outgoing[v]);
        }
        *message = cast(outgoing);
        store(&cast(updated), &mut beliefs[usize::from(edge.column)]);
    }
}
