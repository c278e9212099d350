// Which fields apply under each policy. The service writes this mapping into the page.

const SHOWN = JSON.parse(document.documentElement.dataset.policies);

export const shows = (policy, field) => SHOWN[policy].includes(field);

/** Given the table columns for each field, return the columns that apply under the policy. */
export const columnsOf = (policy, columns) =>
  Object.assign({}, ...SHOWN[policy].map((field) => columns[field]));
