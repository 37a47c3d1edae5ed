//! Recognises numbers that may be dates, which may stand in a title or name a column.

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

pub(super) fn is_year(cell: &str) -> bool {
    cell.len() == 4 && cell.parse().is_ok_and(|year: u32| (1800..2200).contains(&year))
}

/// Whether a number may be a date: 2024, 202401, 20240131, 2024.01 or 01.2024.
pub(super) fn is_date(cell: &str) -> bool {
    let is_within = |text: &str, most: u32| {
        text.len() == 2 && text.parse().is_ok_and(|x: u32| (1..=most).contains(&x))
    };
    if let Some((first, second)) = cell.split_once('.') {
        return (is_year(first) && is_within(second, 12))
            || (is_within(first, 12) && is_year(second));
    }
    let Some((year, rest)) = cell.split_at_checked(4) else { return false };
    let (month, day) = rest.split_at_checked(2).unwrap_or((rest, ""));
    is_year(year)
        && (rest.is_empty() || (is_within(month, 12) && (day.is_empty() || is_within(day, 31))))
}

/// Whether text has a month's name and a digit, as `March 3` does.
pub(super) fn has_month_and_day(text: &str) -> bool {
    let text = text.to_lowercase();
    let is_month = |word: &str| MONTHS.iter().any(|month| word.starts_with(month));
    text.split(|c: char| !c.is_alphabetic()).any(is_month)
        && text.contains(|c: char| c.is_ascii_digit())
}
