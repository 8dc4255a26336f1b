import { timeVarve, type Trial } from './varve-times.js';

console.log(JSON.stringify(await timeVarve(process.cwd(), JSON.parse(process.argv[2] ?? '') as Trial)));
