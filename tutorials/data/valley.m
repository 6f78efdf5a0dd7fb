% A made-up power system in MATPOWER's format.
function mpc = valley
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  1 3   0  0  0 0 1 1 0 380 1 1.1 0.9;
  2 1 190 40 10 0 1 1 0 380 1 1.1 0.9;
  3 2 400 90  0 0 1 1 0 380 1 1.1 0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  1 0 0 100 -100 1 100 1 350 0;
  3 0 0 100 -100 1 100 1 400 0;
  2 0 0 100 -100 1 100 0 900 0;  % out of service
  2 0 0 100 -100 1 100 1 300 0;
];

% from to r x b rateA rateB rateC tap shift status angmin angmax
mpc.branch = [
  1 2 0.002 0.04 0 400 0 0 0    0 1 -360 360;
  2 3 0.002 0.05 0   0 0 0 0    0 1 -360 360;
  1 3 0.003 0.08 0 250 0 0 1.05 0 1 -360 360;
  1 3 0.003 0.08 0   1 0 0 0    0 0 -360 360;  % out of service
];

% model startup shutdown n, then coefficients or points
mpc.gencost = [
  2 0 0 3 0.01 20 100    0   0     0;
  2 0 0 2   45  0   0    0   0     0;
  2 0 0 2    1  0   0    0   0     0;
  1 0 0 3    0  0 100 9000 300 33000;
];
