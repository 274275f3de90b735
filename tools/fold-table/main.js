// Prints the table of filters/items/fold-table.ts. That one is a stored format and never changes: a
// later table needs a new number for its type.
//
//   node tools/fold-table/main.js POSTGRES_URL MARIADB_URL MYSQL_URL libicui18n.so.NN...

import { citextEquations, loadIcu, MARIADB, MYSQL, mysqlEquations } from './collations.js';
import { tableOf } from './table.js';

const [postgres, mariadb, mysql, ...libraries] = process.argv.slice(2);
const icus = libraries.map(loadIcu);
const contractions = [...new Set(icus.flatMap((icu) => icu.contractions))];
const sources = [
  citextEquations(postgres),
  mysqlEquations(mariadb, MARIADB, contractions),
  mysqlEquations(mysql, MYSQL, contractions),
  ...icus.map((icu) => icu.equations()),
];
const equations = [];
for (const source of sources) for await (const equation of source) equations.push(equation);
console.log(tableOf(equations));
