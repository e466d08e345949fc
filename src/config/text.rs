//! The one place that reads text which people write or pipe: configuration, secrets, JSON and PEM.

use std::fs::File;
use std::io::{self, BufRead, Read};
use std::path::Path;

use encoding_rs::{Decoder, Encoding, UTF_8};
use zeroize::Zeroizing;

use super::ConfigError;
use super::error::line_at;

const MAX_FILE_BYTES: u64 = 8 << 20;
const MAX_LINE_BYTES: usize = 4096;
/// DOS tools end a file with Ctrl-Z.
const END_OF_FILE: char = '\u{1a}';
const BYTE_ORDER_MARK: char = '\u{feff}';

/// Reads a PEM file, without the indentation and trailing spaces that pasting leaves.
pub(crate) fn read_pem(path: &Path) -> Result<Zeroizing<Vec<u8>>, ConfigError> {
    let bytes = read_bytes(path)?;
    let refuse = |message: &str| ConfigError::new(message).in_file(Some(path));
    // A DER SEQUENCE with a long length, which no text starts with.
    if matches!(bytes.as_slice(), [0x30, 0x81..=0x83, ..]) {
        return Err(refuse(&format!(
            "this is not PEM. Convert a DER certificate with `openssl x509 -inform der -in \
             {path:?}`, a DER key with `openssl pkey -inform der -in {path:?}`, or PKCS #12 with \
             `openssl pkcs12 -nodes -in {path:?}`"
        )));
    }
    let text = decode_text(&bytes).map_err(|error| error.in_file(Some(path)))?;
    if !text.contains("-----BEGIN ") {
        return Err(refuse("this is not PEM: it has no \"-----BEGIN\" line"));
    }
    if text.contains("ENCRYPTED PRIVATE KEY") || text.contains("Proc-Type: 4,ENCRYPTED") {
        return Err(refuse(&format!(
            "the key has a passphrase; make a copy without one: `openssl pkey -in {path:?} -out \
             plain.key`"
        )));
    }
    let mut pem = Zeroizing::new(Vec::with_capacity(text.len() + 1));
    for line in text.lines() {
        // Concatenating two files leaves the second one's byte-order mark in the middle.
        let line = line.trim_matches(|c: char| c.is_whitespace() || c == BYTE_ORDER_MARK);
        pem.extend_from_slice(line.as_bytes());
        pem.push(b'\n');
    }
    Ok(pem)
}

/// Reads UTF-8, or UTF-16 with a byte-order mark, and ends every line with `\n`.
pub(crate) fn read_text(path: &Path) -> Result<Zeroizing<String>, ConfigError> {
    decode_text(&read_bytes(path)?).map_err(|error| error.in_file(Some(path)))
}

/// [`read_text`] for a pipe.
pub(crate) fn read_text_from(input: impl Read) -> Result<Zeroizing<String>, ConfigError> {
    decode_text(&read_to_limit(Ok(input))?)
}

fn read_bytes(path: &Path) -> Result<Zeroizing<Vec<u8>>, ConfigError> {
    read_to_limit(File::open(path)).map_err(|error| error.in_file(Some(path)))
}

fn read_to_limit(input: io::Result<impl Read>) -> Result<Zeroizing<Vec<u8>>, ConfigError> {
    let mut bytes = Zeroizing::new(Vec::new());
    let length = input
        .and_then(|input| input.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| ConfigError::new(format!("cannot read the file: {error}")))?;
    if length as u64 > MAX_FILE_BYTES {
        return Err(ConfigError::new(format!(
            "the file is over {} MiB",
            MAX_FILE_BYTES >> 20
        )));
    }
    Ok(bytes)
}

/// [`read_text`] for bytes that have been read.
pub(crate) fn decode_text(bytes: &[u8]) -> Result<Zeroizing<String>, ConfigError> {
    let (encoding, _) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
    let (text, malformed) = encoding.decode_with_bom_removal(bytes);
    let text = Zeroizing::new(text.into_owned());
    if text.contains('\0') {
        return Err(ConfigError::new(
            "the file has NUL bytes, so it is binary, UTF-32, or UTF-16 without a byte-order \
             mark; save it as UTF-8",
        ));
    }
    if malformed {
        let offset = text.find(char::REPLACEMENT_CHARACTER).unwrap_or_default();
        let message = format!(
            "this is not valid {}; save the file as UTF-8",
            encoding.name()
        );
        return Err(ConfigError::new(message).at_line(line_at(text.as_bytes(), offset)));
    }
    let text = Zeroizing::new(
        text.trim_start_matches(BYTE_ORDER_MARK)
            .replace("\r\n", "\n"),
    );
    let text = Zeroizing::new(text.trim_end_matches(END_OF_FILE).replace('\r', "\n"));
    // Concatenating two files leaves the second one's byte-order mark at the start of a line.
    Ok(Zeroizing::new(text.replace("\n\u{feff}", "\n")))
}

/// Reads the same encodings and line ends as [`read_text`], a line at a time, so that a program at
/// the other end of a pipe can answer one question before it sees the next.
pub(crate) struct LineReader {
    decoder: Decoder,
    follows_carriage_return: bool,
    has_ended: bool,
}

impl LineReader {
    pub(crate) fn new() -> Self {
        Self {
            decoder: UTF_8.new_decoder(),
            follows_carriage_return: false,
            has_ended: false,
        }
    }

    /// The next line without its end. It is empty once the input has ended.
    pub(crate) fn next_line(&mut self, input: impl BufRead) -> io::Result<Zeroizing<String>> {
        // The decoder writes only into spare capacity, and a string that grew would leave copies of
        // a secret in freed memory.
        let mut line = Zeroizing::new(String::with_capacity(MAX_LINE_BYTES + 32));
        let mut bytes = input.bytes();
        while !self.has_ended {
            let byte = bytes.next().transpose()?;
            self.has_ended = byte.is_none();
            let (_, _, malformed) =
                (self.decoder).decode_to_string(byte.as_slice(), &mut line, self.has_ended);
            if malformed || line.ends_with('\0') {
                return Err(io::Error::other(
                    "it is neither UTF-8 nor UTF-16 with a byte-order mark; save it as UTF-8",
                ));
            }
            if line.ends_with(['\r', '\n']) {
                let is_second_half = self.follows_carriage_return && *line == "\n";
                self.follows_carriage_return = line.pop() == Some('\r');
                if !is_second_half {
                    break;
                }
            } else if line.len() > MAX_LINE_BYTES {
                let cause = format!("the line is longer than {MAX_LINE_BYTES} bytes");
                return Err(io::Error::other(cause));
            }
        }
        let line = line.trim_start_matches(BYTE_ORDER_MARK);
        Ok(Zeroizing::new(line.trim_end_matches(END_OF_FILE).into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_answer_is_one_line_whatever_ends_it() {
        let text = "\u{feff}one\r\n\r\n\u{feff}tw\u{10a}\rthree\n\n four \u{1a}";
        let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for mut input in [text.as_bytes(), &utf16] {
            let mut reader = LineReader::new();
            for expected in ["one", "", "tw\u{10a}", "three", "", " four ", "", ""] {
                assert_eq!(*reader.next_line(&mut input).unwrap(), expected);
            }
        }
    }
}
