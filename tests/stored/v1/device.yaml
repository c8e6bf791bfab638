version: 1
name: Unit 7
airborne_noise: aad-a
geo: 133
stimulus: ubx
answers: csv
resolution_m: 0.01
columns: {hpl_m: HPL (m)}
timeout_s: 60
