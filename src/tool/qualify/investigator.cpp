#include "tool/qualify/investigator.h"

namespace ackclock::qualify {
namespace {

bool has_wrong_bytes(const Observation& seen) { return seen.sent.wrong + seen.received.wrong != 0; }

}  // namespace

Observation Investigator::observe(const Trial& trial) {
  Observation seen = run_(trial);
  if (seen.ending == Ending::interrupted) {
    throw GiveUp{Check::skipped("interrupted"), "interrupted"};
  }
  return seen;
}

void Investigator::require_reference(const Symptom& symptom) {
  if (!reference_) return;
  const Observation seen = observe(*reference_);
  if (seen.ending == Ending::completed) return;
  throw GiveUp{
      Check::failed(sentences(symptom.text, "After that, a trial with no offload failed too",
                              kIsServerRunning)),
      "the device or the server has stopped working"};
}

Investigator::Finding Investigator::investigate(const Trial& trial, const Search& search) {
  Finding finding{.seen = observe(trial)};
  const std::optional<Symptom> first = find_symptom(trial, finding.seen, tolerance_);
  if (!first) return finding;
  const bool got_an_answer =
      finding.seen.ending == Ending::completed || has_wrong_bytes(finding.seen);
  if (!got_an_answer) require_reference(*first);

  // Any setting would seem to cure a fault that does not repeat.
  finding.seen = observe(trial);
  const std::optional<Symptom> second = find_symptom(trial, finding.seen, tolerance_);
  // Other traffic can cause a few losses once.
  if (!second && first->kind == Symptom::Kind::loss) return finding;
  if (!second) {
    finding.failure = Check::failed(sentences(
        first->text, "It did not happen again, so no setting can be named; try a longer -t"));
    return finding;
  }

  const Symptom& symptom = second->kind < first->kind ? *second : *first;
  std::optional<Symptom> wrong_bytes;
  finding.workaround = search([&](const Workaround& workaround) {
    Trial changed = trial;
    workaround.apply(changed);
    const Observation seen = observe(changed);
    const std::optional<Symptom> found = find_symptom(changed, seen, tolerance_);
    if (has_wrong_bytes(seen)) wrong_bytes = found;
    return !found;
  });
  if (finding.workaround) {
    const std::string& flags = finding.workaround->flags;
    finding.failure = Check::failed(sentences(symptom.text, "It works with " + flags), flags);
  } else if (symptom.kind != Symptom::Kind::loss) {  // Loss that no setting stops is the path's.
    finding.failure =
        Check::failed(sentences(symptom.text, "No setting that was tried works round it"));
  } else if (wrong_bytes) {
    finding.failure = Check::failed(
        sentences(wrong_bytes->text, "That was in a trial to find the cause of lost segments"));
  }
  return finding;
}

}  // namespace ackclock::qualify
