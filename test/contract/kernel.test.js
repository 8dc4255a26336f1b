import { driverContract } from './suite.js';

driverContract('kernel');
