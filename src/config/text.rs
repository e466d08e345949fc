//! The one place that reads files which people write: configuration, secrets and PEM.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8};
use zeroize::Zeroizing;

use super::ConfigError;
use super::error::line_at;

const MAX_FILE_BYTES: u64 = 8 << 20;
const BYTE_ORDER_MARK: char = '\u{feff}';

/// Reads a PEM file, without the indentation and trailing spaces that pasting leaves.
pub(crate) fn read_pem(path: &Path) -> Result<Zeroizing<Vec<u8>>, ConfigError> {
    let bytes = read_bytes(path)?;
    let refuse = |message: &str| ConfigError::new(message).in_file(Some(path));
    // A DER SEQUENCE with a long length, which no text starts with.
    if matches!(bytes.as_slice(), [0x30, 0x81..=0x83, ..]) {
        return Err(refuse(
            "this is DER or PKCS #12, not PEM; convert it with openssl",
        ));
    }
    let text = decode(&bytes).map_err(|error| error.in_file(Some(path)))?;
    if !text.contains("-----BEGIN ") {
        return Err(refuse("this is not PEM: it has no \"-----BEGIN\" line"));
    }
    if text.contains("ENCRYPTED PRIVATE KEY") || text.contains("Proc-Type: 4,ENCRYPTED") {
        return Err(refuse(
            "the key has a passphrase; remove it with `openssl pkey`",
        ));
    }
    let mut pem = Zeroizing::new(Vec::with_capacity(text.len() + 1));
    for line in text.lines() {
        // Joining two files puts the second one's mark in the middle.
        let line = line.trim_matches(|c: char| c.is_whitespace() || c == BYTE_ORDER_MARK);
        pem.extend_from_slice(line.as_bytes());
        pem.push(b'\n');
    }
    Ok(pem)
}

/// Reads UTF-8, or UTF-16 with a byte-order mark, and ends every line with `\n`.
pub(crate) fn read_text(path: &Path) -> Result<Zeroizing<String>, ConfigError> {
    decode(&read_bytes(path)?).map_err(|error| error.in_file(Some(path)))
}

fn read_bytes(path: &Path) -> Result<Zeroizing<Vec<u8>>, ConfigError> {
    let refuse = |message: String| ConfigError::new(message).in_file(Some(path));
    let mut bytes = Zeroizing::new(Vec::new());
    let length = File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| refuse(format!("cannot read the file: {error}")))?;
    if length as u64 > MAX_FILE_BYTES {
        return Err(refuse(format!(
            "the file is over {} MiB",
            MAX_FILE_BYTES >> 20
        )));
    }
    Ok(bytes)
}

fn decode(bytes: &[u8]) -> Result<Zeroizing<String>, ConfigError> {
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
    // DOS tools end a file with Ctrl-Z.
    Ok(Zeroizing::new(
        text.trim_end_matches('\u{1a}').replace('\r', "\n"),
    ))
}
