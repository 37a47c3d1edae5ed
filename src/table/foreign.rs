//! Files that are not the text that was meant. Each is refused by the name of its format.

use file_format::{FileFormat, Kind};
use http::StatusCode;

use super::format::Format;
use crate::{
    Result,
    error::{ensure, error},
    feed::is_secret_key,
};

/// Refuses a file that starts with these bytes, if they are those of a known format that is not text.
pub(super) fn refuse_binary(start: &[u8]) -> Result<()> {
    // Text may start with the letters of a signature, such as `BM`, but has no such bytes.
    if start.iter().all(|&byte| byte >= b'\t') {
        return Ok(());
    }
    let format = FileFormat::from_bytes(start);
    let program = match format {
        FileFormat::ArbitraryBinaryData => return Ok(()),
        FileFormat::Bzip2 => Some("bzip2"),
        FileFormat::Gzip => Some("gzip"),
        FileFormat::Xz => Some("xz"),
        FileFormat::Zstandard => Some("zstd"),
        _ => None,
    };
    let way_out = match (program, format.kind()) {
        (Some(program), _) => {
            format!("unpack it, or pipe it in with `{program} -dc FILE |` and give - as the file")
        }
        (None, Kind::Compressed) => "unpack it".into(),
        (None, Kind::Archive) => "unpack it, or if it is a workbook, save it as CSV".into(),
        (None, _) => "save it as CSV".into(),
    };
    Err(error!(Invalid, "its format is {}, which is not text: {way_out}", format.name()))
}

/// Refuses text that starts so, if it is what a failed download leaves in place of the data, or is in a
/// format that would be misread.
pub(super) fn refuse_stand_in(start: &str, format: &Format) -> Result<()> {
    ensure!(!is_secret_key(start.as_bytes()), Invalid, "this is a secret signing key");
    let cause = if start.starts_with("version https://git-lfs.") {
        "this is a Git LFS pointer, and not the file itself: run `git lfs pull`"
    } else if is_markup(start) {
        "this is a web page: the download probably failed"
    } else if is_status_line(start.trim()) {
        "this is a server's error message: the download probably failed"
    } else if start.lines().find(|line| !line.starts_with('#')).is_some_and(is_ip_filter) {
        "this is an ipfilter.dat, whose levels say which ranges are blocked: write those as first-last, one \
         on each line and with no leading zeros"
    } else {
        return Ok(());
    };
    match format.occasion.stand_in_setting {
        _ if format.occasion.takes_stand_in => Ok(()),
        Some(ref setting) => {
            Err(error!(Invalid, [cause, "; if it really is the data, pass ", setting.clone()]))
        }
        None => Err(error!(Invalid, "{cause}")),
    }
}

/// Whether a line starts as a JSON object or array does.
pub(super) fn is_json(line: &str) -> bool {
    let inner = line.trim_start().strip_prefix(['{', '[']).map(str::trim_start);
    inner.is_some_and(|inner| inner.is_empty() || inner.starts_with(['"', '{']))
}

/// Whether a line is one such as `001.000.192.000 - 001.000.255.255 , 000 , a name`.
fn is_ip_filter(line: &str) -> bool {
    let is_padded_address = |end: &str| {
        let end = end.trim();
        end.len() == 15 && end.split('.').all(|part| part.len() == 3 && part.parse::<u8>().is_ok())
    };
    let range = line.split_once(',').and_then(|(range, _)| range.split_once('-'));
    range.is_some_and(|(first, last)| is_padded_address(first) && is_padded_address(last))
}

/// Whether text starts as HTML or XML does.
pub(super) fn is_markup(text: &str) -> bool {
    const TAGS: [&str; 11] = [
        "!doctype", "html", "head", "body", "?xml", "!--", "title", "meta", "h1", "script", "error",
    ];
    let Some(tag) = text.trim_start().trim_start_matches('"').strip_prefix('<') else {
        return false;
    };
    TAGS.iter()
        .any(|known| tag.get(..known.len()).is_some_and(|own| own.eq_ignore_ascii_case(known)))
}

/// Whether a whole file is one line such as `404: Not Found` or `Too Many Requests`.
fn is_status_line(text: &str) -> bool {
    if text.len() > 100 || text.contains(['\r', '\n']) {
        return false;
    }
    let text = text.to_ascii_lowercase();
    let mut errors = (400..600).flat_map(StatusCode::from_u16);
    text.starts_with("error code: ")
        || errors.any(|status| {
            status.canonical_reason().map(str::to_ascii_lowercase).is_some_and(|reason| {
                let has_code = text.contains(status.as_str());
                (has_code && text.contains(&reason)) || text == reason
            })
        })
}
