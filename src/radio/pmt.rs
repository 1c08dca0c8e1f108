//! As much of GNU Radio's serialised polymorphic types (PMTs) as reading a header takes.
//!
//! Each value is a tag byte and a big-endian body, as `pmt_serial_tags.h` and `pmt_serialize.cc` have them.
//! A dictionary is a list of pairs.

use anyhow::{Context, Result, bail, ensure};

/// How deeply values may nest.
const DEPTH_LIMIT: usize = 32;

const TRUE: u8 = 0x00;
const FALSE: u8 = 0x01;
const SYMBOL: u8 = 0x02;
const INT32: u8 = 0x03;
const DOUBLE: u8 = 0x04;
const COMPLEX: u8 = 0x05;
const NULL: u8 = 0x06;
const PAIR: u8 = 0x07;
const VECTOR: u8 = 0x08;
/// A pair that is known to be a link of a dictionary. Older releases wrote a plain pair.
const DICTIONARY: u8 = 0x09;
const UNIFORM_VECTOR: u8 = 0x0a;
const UINT64: u8 = 0x0b;
const TUPLE: u8 = 0x0c;
const INT64: u8 = 0x0d;
/// The bytes of an element of each type of uniform vector, from u8 to complex double.
const ELEMENT_BYTES: [usize; 12] = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16];

/// A value, as far as a header's reader cares.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    Bool(bool),
    Symbol(&'a [u8]),
    /// A whole number from 0 up.
    Count(u64),
    Real(f64),
    Other,
}

impl Value<'_> {
    pub fn number(self) -> Option<f64> {
        match self {
            Self::Count(count) => Some(count as f64),
            Self::Real(real) => Some(real),
            _ => None,
        }
    }
}

/// Keys and their values.
pub struct Dictionary<'a>(Vec<(Value<'a>, Value<'a>)>);

impl<'a> Dictionary<'a> {
    /// Whether `bytes` start as a dictionary does whose first key is a short name.
    pub fn starts(bytes: &[u8]) -> bool {
        matches!(bytes, [PAIR | DICTIONARY, PAIR, SYMBOL, 0, 1..=16, b'a'..=b'z', ..])
    }

    /// Parses the dictionary at the start of `bytes`.
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let (mut parser, mut entries) = (Parser(bytes), Vec::new());
        loop {
            match parser.array()? {
                [NULL] => return Ok(Self(entries)),
                [PAIR | DICTIONARY] if matches!(parser.array()?, [PAIR | DICTIONARY]) => {
                    entries.push((parser.value(0)?, parser.value(0)?));
                }
                _ => bail!("it is not a dictionary"),
            }
        }
    }

    pub fn get(&self, key: &str) -> Option<Value<'a>> {
        self.0.iter().find(|(name, _)| *name == Value::Symbol(key.as_bytes())).map(|&(_, value)| value)
    }

    /// The whole number that `key` must have.
    pub fn count(&self, key: &str) -> Result<u64> {
        match self.get(key) {
            Some(Value::Count(count)) => Ok(count),
            _ => bail!("it has no whole number called {key}"),
        }
    }
}

/// What follows the first `count` values of `bytes`.
pub fn skip_values(bytes: &[u8], count: usize) -> Result<&[u8]> {
    let mut parser = Parser(bytes);
    (0..count).try_for_each(|_| parser.value(0).map(drop))?;
    Ok(parser.0)
}

/// The bytes that are still to be parsed.
struct Parser<'a>(&'a [u8]);

impl<'a> Parser<'a> {
    fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.0.split_off(..count).context("it is cut short")
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        Ok(self.take(N)?.try_into()?)
    }

    fn length(&mut self) -> Result<usize> {
        Ok(u32::from_be_bytes(self.array()?) as usize)
    }

    fn value(&mut self, depth: usize) -> Result<Value<'a>> {
        ensure!(depth < DEPTH_LIMIT, "its values nest deeper than the limit of {DEPTH_LIMIT}");
        let signed = |value: i64| u64::try_from(value).map_or(Value::Real(value as f64), Value::Count);
        let [tag] = self.array()?;
        match tag {
            TRUE | FALSE => return Ok(Value::Bool(tag == TRUE)),
            SYMBOL => {
                let length = u16::from_be_bytes(self.array()?);
                return self.take(length.into()).map(Value::Symbol);
            }
            INT32 => return Ok(signed(i32::from_be_bytes(self.array()?).into())),
            INT64 => return Ok(signed(i64::from_be_bytes(self.array()?))),
            UINT64 => return Ok(Value::Count(u64::from_be_bytes(self.array()?))),
            DOUBLE => return Ok(Value::Real(f64::from_be_bytes(self.array()?))),
            NULL => {}
            COMPLEX => _ = self.take(16)?,
            PAIR | DICTIONARY => {
                self.value(depth + 1)?;
                // A list runs on through its second halves, which is length and not depth.
                while matches!(self.0, [PAIR | DICTIONARY, ..]) {
                    self.take(1)?;
                    self.value(depth + 1)?;
                }
                self.value(depth + 1)?;
            }
            VECTOR | TUPLE => (0..self.length()?).try_for_each(|_| self.value(depth + 1).map(drop))?,
            UNIFORM_VECTOR => {
                let ([element], length, [padding]) = (self.array()?, self.length()?, self.array()?);
                let size =
                    ELEMENT_BYTES.get(usize::from(element & 0x7f)).context("a vector's type is unknown")?;
                self.take(length.saturating_mul(*size).saturating_add(padding.into()))?;
            }
            _ => bail!("a value's type, {tag:#04x}, is unknown"),
        }
        Ok(Value::Other)
    }
}
