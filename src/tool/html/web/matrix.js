// Says in words what a matrix's cell holds, for the pointer and for the arrow keys.

/** @type {Record<string, number[]>} */
const MATRIX_MOVES = {ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1]};

/** @type {(section: Element) => void} */
function connectMatrix(section) {
  const {rows} = /** @type {HTMLTableElement} */ (section.querySelector('table'));
  const frame = /** @type {HTMLElement} */ (section.querySelector('.scrolls'));
  const output = /** @type {HTMLOutputElement} */ (section.querySelector('output'));
  // The headings and the totals are the first and the last of each direction.
  const last = [rows.length - 2, rows[0].cells.length - 2];
  let place = [1, 1];

  const choose = (/** @type {number[]} */ wanted) => {
    rows[place[0]].cells[place[1]].classList.remove('chosen');
    place = wanted.map((at, axis) => Math.min(Math.max(at, 1), last[axis]));
    const {cells} = rows[place[0]];
    const cell = cells[place[1]];
    cell.classList.add('chosen');
    output.value =
      `${cells[0].title} → ${rows[0].cells[place[1]].title}: ${cell.title || 'did not run'}`;
    return cell;
  };

  output.value = 'Point at a cell to read it, or move with the arrow keys.';
  frame.addEventListener('pointerover', event => {
    const cell = /** @type {Element} */ (event.target).closest('td:not(.total, .corner)');
    if (!(cell instanceof HTMLTableCellElement)) return;
    choose([/** @type {HTMLTableRowElement} */ (cell.parentElement).rowIndex, cell.cellIndex]);
  });
  frame.addEventListener('focus', () => choose(place));
  frame.addEventListener('keydown', event => {
    const move = MATRIX_MOVES[event.key];
    if (!move || event.altKey || event.metaKey) return;
    event.preventDefault();
    choose(place.map((at, axis) => at + move[axis]))
      .scrollIntoView({block: 'nearest', inline: 'nearest'});
  });
}

document.querySelectorAll('.pairs').forEach(connectMatrix);
