//! The results, as rows of Markdown. A row is printed as soon as it is known.

pub fn begin() {
    println!("| Work | Measured | Goal |\n| --- | --- | --- |");
}

/// A figure that has no goal.
pub fn report(work: &str, measured: &str) {
    println!("| {work} | {measured} | |");
}

/// A missed goal is a result. Only a wrong response fails the run.
pub fn judge(work: &str, measured: &str, goal: &str, is_met: bool) {
    let verdict = if is_met { "" } else { ": **missed**" };
    println!("| {work} | {measured} | {goal}{verdict} |");
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    percentile(values, 50)
}

pub fn percentile(values: impl IntoIterator<Item = f64>, rank: usize) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[(values.len() * rank).div_ceil(100) - 1]
}
